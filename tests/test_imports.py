"""The layers of the package, and what works when the layer of kernels does not."""

import ast
import graphlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jsppa

PACKAGE = Path(jsppa.__file__).parent
SWEEP = Path(__file__).parent / "data" / "sweep_v1.nc"
LAYERS = [
    {"_model"},
    {"_scenario"},
    {"_solver"},
    {"baselines", "polyblock"},
    {"_sweep", "_files", "_scoring"},
    {"_cli", "widgets", "plots"},
    {"__main__"},
]
HEIGHT = {part: height for height, layer in enumerate(LAYERS) for part in layer}


def imports():
    """Each (file, its part of the package, the name that it binds an import by)."""
    for path in sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}):
        file = path.relative_to(PACKAGE)
        part = file.parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                # Without `as`, `import jsppa.plots` binds jsppa itself.
                for alias in node.names:
                    yield file, part, alias.name if alias.asname else alias.name.split(".")[0]
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                yield file, part, node.module


def python(code, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_imports_point_down_and_make_no_cycle():
    needs = {part: set() for part in HEIGHT}
    for file, part, module in imports():
        assert module != "jsppa", f"{file} reaches a sibling through jsppa"
        if module.startswith("jsppa."):
            other = module.split(".")[1]
            assert HEIGHT[other] <= HEIGHT[part], f"{file} imports {module}, from a layer above"
            needs[part] |= {other} - {part}
    graphlib.TopologicalSorter(needs).prepare()
    assert "_model" in needs["_solver"]


def test_the_solvers_folders_point_down():
    order = ["kernels", "oracles", "heuristics", "driver"]
    pairs = {
        (file.parts[1], module.split(".")[2])
        for file, part, module in imports()
        if part == "_solver" and module.startswith("jsppa._solver.")
    }
    assert ("driver", "oracles") in pairs
    for user, used in pairs:
        assert user not in order or used not in order[order.index(user) + 1 :], (user, used)


def test_the_trusted_files_import_no_heuristic():
    manual = (Path(__file__).parents[1] / "docs" / "method.md").read_text("utf-8")
    section = manual.partition("## What can make `upper` wrong")[2].partition("\n## ")[0]
    table, _, rest = section.rpartition("|")
    trusted, harmless = (set(re.findall(r"`([\w/]+\.py)`", part)) for part in (table, rest))
    solver = PACKAGE / "_solver"
    assert all((solver / file).exists() for file in trusted | harmless)
    assert {f"oracles/{path.name}" for path in solver.glob("oracles/[a-z]*.py")} <= trusted
    for file in trusted:
        for node in ast.walk(ast.parse((solver / file).read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jsppa._solver"):
                path = Path(*node.module.split(".")[2:])
                used = (
                    [path / name.name for name in node.names]
                    if (solver / path).is_dir()
                    else [path]
                )
                assert {f"{each.as_posix()}.py" for each in used} <= trusted | harmless, file


def test_the_methods_know_nothing_of_files_plots_or_xarray():
    outside = {"xarray", "pandas", "matplotlib", "h5py", "h5netcdf", "papermill"}
    for file, part, module in imports():
        if HEIGHT[part] < HEIGHT["_files"]:
            assert module.split(".")[0] not in outside, f"{file} imports {module}"


def test_every_public_name_loads_from_any_thread(tmp_path):
    code = """
import sys, jsppa
from concurrent.futures import ThreadPoolExecutor
assert not {"numba", "scipy", "pandas"} & set(sys.modules)
with ThreadPoolExecutor(len(jsppa.__all__)) as pool:
    found = pool.map(lambda name: getattr(jsppa, name).__name__, jsppa.__all__)
assert [name.removeprefix("jsppa.") for name in found] == jsppa.__all__
assert not hasattr(jsppa, "nothing")
"""
    python(code, tmp_path)


@pytest.mark.parametrize(
    "damage",
    ["sys.modules['numba'] = None", "import numba.extending; del numba.extending.intrinsic"],
)
def test_the_model_and_the_files_outlive_numba(tmp_path, damage):
    code = f"""
import sys
{damage}
import jsppa
from jsppa._cli import main
jsppa.Scenario().drop()
jsppa.save_network(jsppa.Network([[[[3.0]]]]), "net.npz")
assert jsppa.sum_rate(jsppa.load_network("net.npz"), jsppa.Allocation([[1.0]])) == 2
assert jsppa.load_results({str(SWEEP)!r}).lower.size
assert main(["init", "copy"]) == 0
assert main(["solve", "net.npz"]) == 1
try:
    from jsppa import capacity
except ImportError as error:
    print(error, file=sys.stderr)
"""
    command, library = python(code, tmp_path).stderr.splitlines()
    assert "cannot load with this numba" in library
    assert command == f"jsppa solve: {library}"


def test_with_the_jit_off_the_solver_says_so_and_plain_baselines_run(tmp_path):
    code = """
import jsppa
net = jsppa.Scenario(cells=2, subchannels=2).drop()
for method in (jsppa.capacity, jsppa.paper_bounds):
    try:
        method(net)
    except ValueError as error:
        print(error)
print(jsppa.sum_rate(net, jsppa.baselines.wmmse(net)))
"""
    *messages, rate = python(code, tmp_path, NUMBA_DISABLE_JIT="1").stdout.splitlines()
    assert ["NUMBA_DISABLE_JIT is set" in message for message in messages] == [True, True]
    net = jsppa.Scenario(cells=2, subchannels=2).drop()
    assert float(rate) == pytest.approx(jsppa.sum_rate(net, jsppa.baselines.wmmse(net)))
