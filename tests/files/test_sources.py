"""Groups, structs, antenna axes, paired links and tensors."""

import dataclasses

import h5py
import numpy as np
import pytest
import xarray as xr
from file_tools import MATLAB, WRITERS, assert_same, write_hdf5
from numpy.testing import assert_allclose, assert_array_equal

import jsppa

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

G = (1 + np.arange(36).reshape(4, 3, 3) / 64) * (1 + 9 * np.eye(3))
FLAT = np.array([[1, 9, 2], [8, 1, 3], [2, 7, 1], [3, 6, 5.0]])


def matrices(nets):
    return [net.gain[0, :, 0] for net in nets]


@pytest.fixture(params=MATLAB)
def mat(request, tmp_path):
    def mat(**arrays):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return mat


def test_an_array_in_an_hdf5_group(tmp_path):
    path, axes = tmp_path / "a.h5", ("sample", "rx", "tx")
    write_hdf5(path, {"train/gain": G, "test/deep/h": 1j * np.sqrt(G[:2]), "train/pmax": [1, 2, 3]})
    with pytest.raises(
        ValueError, match=r"several arrays, 'test/deep/h' .*'train/gain' \(4, 3, 3\)"
    ):
        jsppa.load_networks(path, axes)
    with pytest.raises(ValueError, match=r"'train' is a group of .* as in 'train/gain'"):
        jsppa.load_networks(path, axes, variable="train")
    with pytest.raises(ValueError, match=r"no array 'train/H', only 'train/gain'"):
        jsppa.load_networks(path, axes, variable="train/H")
    with pytest.warns(UserWarning, match="pass pmax='train/pmax'"):
        jsppa.load_networks(path, axes, variable="train/gain")
    nets = jsppa.load_networks(path, axes, variable="/train/gain", pmax="train/pmax")
    assert_array_equal(matrices(nets), G)
    assert_array_equal(nets[3].pmax, [1, 2, 3])
    nets = jsppa.load_networks(path, axes, "amplitude", variable="test/deep/h")
    assert_allclose(matrices(nets), G[:2])
    for arrays in {"only/gain": G}, {"gain": G, "meta/seed": [1]}:
        write_hdf5(path, arrays)
        assert_array_equal(matrices(jsppa.load_networks(path, axes)), G)


def test_a_field_of_a_struct(mat):
    path = mat(data={"H": np.sqrt(G.T) * (0.6 + 0.8j), "radio": {"sigma2": 0.5}})
    options = {"axes": ("tx", "rx", "sample"), "kind": "amplitude"}
    nets = jsppa.load_networks(path, variable="data.H", noise="data.radio.sigma2", **options)
    assert_allclose(matrices(nets), G)
    assert (nets[0].noise == 0.5).all()
    with pytest.raises(ValueError, match=r"no array 'data\.G', only 'data\.H' \(3, 3, 4\)"):
        jsppa.load_networks(path, variable="data.G", **options)
    with pytest.raises(ValueError, match=r"'data' is a MATLAB struct.*as in 'data\.H'"):
        jsppa.load_networks(path, **options)


def test_a_struct_array_of_users(mat):
    cells = [3, 1, 2, 3]
    users = [{"h": h, "cell": k, "qos": {"weight": h[0]}} for h, k in zip(FLAT, cells, strict=True)]
    path = mat(users=users, H=FLAT)
    expected = jsppa.load_network(FLAT, ("user", "bs"), serving=[2, 0, 1, 2], weights=FLAT[:, 0])
    for variable in "H", "users.h":
        options = {"variable": variable, "serving": "users.cell", "weights": "users.qos.weight"}
        assert_same(jsppa.load_network(path, ("user", "bs"), **options), expected)
    with pytest.raises(ValueError, match=r"\(1, 3\) in element 1, and \(1, 2\) in element 5"):
        path = mat(users=[*users, users[0] | {"h": [1, 2]}])
        jsppa.load_network(path, ("user", "bs"), variable="users.h")


@pytest.mark.parametrize("axes", [("sample", "rx", "tx"), ("rx", "tx", "sample")])
@pytest.mark.parametrize("samples", [3, 4])
def test_a_struct_array_of_samples(mat, axes, samples):
    path = mat(data=[{"H": gain, "P": gain[0], "N": gain[0, 0]} for gain in G[:samples]])
    nets = jsppa.load_networks(path, axes, variable="data.H", pmax="data.P", noise="data.N")
    assert_array_equal(matrices(nets), G[:samples])
    assert_array_equal([net.pmax for net in nets], G[:samples, 0])
    assert_array_equal([net.noise.min() for net in nets], G[:samples, 0, 0])


def test_antenna_axes_of_length_one_are_dropped():
    expected = jsppa.load_network(FLAT, ("user", "bs"))
    sionna = FLAT[None, :, None, :, None, None, None]
    assert_same(jsppa.load_network(sionna, ("user", "bs")), expected)
    named = xr.DataArray(FLAT[:, None], dims=("user", "antenna", "bs"))
    assert_same(jsppa.load_network(named), expected)
    assert_array_equal(matrices(jsppa.load_networks(G[:, :, None], ("sample", "rx", "tx"))), G)
    with pytest.raises(ValueError, match="name only the longer ones"):
        jsppa.load_network(sionna, ("user", "bs", "subchannel"))
    with pytest.raises(ValueError, match="combine antennas"):
        jsppa.load_network(np.ones((4, 2, 3, 1)), ("user", "bs"))


def test_paired_links_stay_paired_and_a_square_matrix_that_does_not_warns(tmp_path):
    crossed = [[1, 10], [10, 1]]
    (tmp_path / "g.csv").write_text("rx,tx,gain\n1,1,1\n1,2,10\n2,1,10\n2,2,1")
    named = xr.DataArray(crossed, dims=("user", "bs"))
    for source in crossed, named, tmp_path / "g.csv":
        net = jsppa.load_network(source, axes=("rx", "tx"))
        assert jsppa.sum_rate(net, jsppa.Allocation([1, 0])) == 1
    with pytest.warns(UserWarning, match=r"square.*user 0 bs 1\. .*'rx' and 'tx'"):
        net = jsppa.load_network(crossed, axes=("user", "bs"))
    assert jsppa.sum_rate(net, jsppa.Allocation([1, 1])) == pytest.approx(2 * np.log2(6))
    with pytest.warns(UserWarning, match="user 0 bs 1 in sample 1"):
        jsppa.load_networks([np.eye(2), crossed], axes=("sample", "user", "bs"))
    jsppa.load_network(crossed, axes=("user", "bs"), serving=[1, 0])
    jsppa.load_network(G[0], axes=("user", "bs"))


class Tensor:
    """As PyTorch's: NumPy cannot take it while it has a gradient or is on another device."""

    def __init__(self, values, blocks=("gradient", "device")):
        self.values, self.blocks = np.asarray(values, np.float32), set(blocks)

    def detach(self):
        return Tensor(self.values, self.blocks - {"gradient"})

    def cpu(self):
        return Tensor(self.values, self.blocks - {"device"})

    def __array__(self, dtype=None, copy=None):
        if self.blocks:
            raise RuntimeError(f"it has a {self.blocks}")
        return self.values


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("wrap", [np.float32, np.matrix, Tensor, lambda a: list(map(Tensor, a))])
def test_arrays_of_other_kinds(wrap):
    weights, power = [[1], [2], [3]], [[1, 0.5, 0]]
    expected = jsppa.Network(G[0][None, :, None], weights=weights, min_rate=weights, max_sinr=8)
    values = {"weights": wrap(weights), "min_rate": wrap(weights), "max_sinr": Tensor(8)}
    assert_same(jsppa.load_network(wrap(G[0]), ("rx", "tx"), **values), expected)
    assert_same(jsppa.load_networks(wrap(G[0]), ("rx", "tx"), **values)[0], expected)
    assert_same(jsppa.Network(Tensor(expected.gain), **values), expected)
    assert_same(
        jsppa.Allocation(wrap(power), wrap([[0, 0, -1]])), jsppa.Allocation(power, [[0, 0, -1]])
    )


class Foreign:
    """As an array of JAX: NumPy can read it, and it is no number."""

    def __init__(self, values, dtype=None):
        self.values = np.asarray(values, dtype)

    def __array__(self, dtype=None, copy=None):
        return self.values


@pytest.mark.parametrize("wrap", [Tensor, Foreign])
def test_scalars_of_other_libraries(wrap):
    scenario = jsppa.Scenario(cells=wrap(3), pmax_dbm=wrap(30.0))
    assert scenario == jsppa.Scenario(cells=3, pmax_dbm=30)
    assert_same(scenario.drop(wrap(4)), scenario.drop(4))
    net = jsppa.Network([[[[3.0]]]], pmax=wrap(5.0), max_sinr=wrap(7.0))
    assert jsppa.capacity(net, tol=wrap(1e-6), threads=wrap(1)).lower == pytest.approx(3)


def test_bfloat16():
    bfloat16 = pytest.importorskip("ml_dtypes").bfloat16
    for wrap in Foreign, np.array:
        net = jsppa.load_network(
            wrap([[6, 0], [0, 14]], bfloat16), ("rx", "tx"), pmax=wrap(2, bfloat16)
        )
        assert jsppa.sum_rate(net, jsppa.Allocation(wrap([0.5, 0.5], bfloat16))) == pytest.approx(5)


@pytest.mark.parametrize(
    "names", [("coeff_re", "coeff_im"), ("H_Imag", "H_Real"), ("re_h", "im_h")]
)
def test_both_halves_of_an_amplitude_are_read(names, tmp_path):
    with h5py.File(tmp_path / "h.h5", "w") as file:
        for i in range(20):
            file[f"about_{i}"] = i
        for name, value in zip(names, (3.0, 4.0), strict=True):
            file[f"channel_1/{name}"] = [value, 0]
    (tmp_path / "h.csv").write_text(f"subchannel,{','.join(names)}\n1,3,4\n2,0,0\n")
    for file, variable in ("h.h5", f"channel_1/{names[0]}"), ("h.csv", names[0]):
        net = jsppa.load_network(tmp_path / file, ["subchannel"], "amplitude", variable=variable)
        assert net.gain.ravel().tolist() == [25, 0]
        with pytest.raises(ValueError, match="pass kind='amplitude'"):
            jsppa.load_network(tmp_path / file, ["subchannel"], variable=variable)
    with pytest.raises(ValueError, match=f"several arrays.*'channel_1/{names[0]}'"):
        jsppa.load_network(tmp_path / "h.h5")


@pytest.mark.filterwarnings("error")
def test_a_linear_loss():
    loss, options = [[1e7, np.inf], [1e11, 1e8]], {"axes": ("rx", "tx"), "noise": 1e-12}
    net = jsppa.load_network(loss, kind="loss", **options)
    assert net.gain.ravel() == pytest.approx([1e-7, 0, 1e-11, 1e-8], abs=0)
    for kind in "gain", "loss_db":
        with pytest.warns(UserWarning, match="kind='loss'"):
            jsppa.load_network([[1e7, 1e10], [1e11, 1e8]], kind=kind, **options)
    with pytest.warns(UserWarning, match="is it kind='gain'"):
        jsppa.load_network(net.gain + 1e-12, kind="loss", noise=1e-12)
    with pytest.raises(ValueError, match="write inf where there is no link"):
        jsppa.load_network([[1e7, 0], [1e11, 1e8]], kind="loss", **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "problem", [{"objective": "max_min"}, {"objective": "proportional_fair"}, {"min_rate": 1}]
)
def test_a_user_with_no_path_is_named_where_it_would_change_the_answer(problem):
    gain, axes = np.array([[100, 1], [1, 100], [0, 0]]), ("user", "bs")
    net, nets = (
        jsppa.load_network(gain, axes),
        jsppa.load_networks([gain + 1, gain], ("sample", *axes)),
    )
    over = {name: [value] for name, value in problem.items()}
    for pose in (
        lambda: jsppa.load_network(gain, axes, **problem),
        lambda: dataclasses.replace(net, **problem),
        lambda: jsppa.sweep(nets, over, algorithms={"mine": np.ones((2, 2))}, progress=False),
    ):
        with pytest.raises(
            UserWarning, match="index 2 of the user axis has gains that are all zero"
        ):
            pose()
    jsppa.load_network(gain, axes, objective="max_min", weights=[1, 1, 0])
    jsppa.load_network(gain + np.array([1, 0]), axes, **problem)  # Padding is no user.


def test_a_flattened_matrix_for_each_subchannel(tmp_path):
    gain = np.random.default_rng(0).random((5, 3, 3)) + 9 * np.eye(3)
    np.savetxt(tmp_path / "g.txt", gain.reshape(5, 9))
    net = jsppa.load_network(tmp_path / "g.txt", ("subchannel", "tx", "rx"))
    assert np.array_equal(net.gain[:, :, 0], gain.swapaxes(1, 2))


def test_with_one_cell_a_vector_is_over_users_or_subchannels():
    gain, values = np.ones((3, 1, 2, 1)), {"min_rate": [0.1, 0.2], "noise": [1, 2, 3]}
    for make in jsppa.Network, jsppa.load_network:
        net = make(gain, **values)
        assert net.min_rate.tolist() == [[0.1, 0.2]]
        assert net.noise[:, 0].tolist() == [[1, 1], [2, 2], [3, 3]]
        with pytest.raises(ValueError, match="as many as there are subchannels and users"):
            make(gain[:2], noise=[1, 2])
    with pytest.warns(UserWarning, match="taken for one for each sample"):
        assert jsppa.load_networks([gain] * 3, noise=[1, 2, 3])[2].noise.min() == 3


def test_a_column_of_powers():
    net = jsppa.Network(np.diag([6.0, 14])[None, :, None], pmax=[[1], [2]])
    assert jsppa.sum_rate(net, jsppa.Allocation([[0.5], [0.5]], [[0], [0]])) == pytest.approx(5)
