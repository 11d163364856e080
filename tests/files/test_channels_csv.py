"""Long CSV tables of gains, as people save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jsppa
from jsppa._files import csv as _csv

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GAIN = (1 + np.arange(24).reshape(3, 2, 2, 2) / 64) * (1 + 15 * np.eye(2)[:, None])
HEADER = "subchannel,cell,user,bs,gain"
ROWS = [",".join(map(str, [*index, gain])) for index, gain in np.ndenumerate(GAIN)]
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"


def table(label):
    """The table with `label(subchannel, cell, user, bs)` for its labels, last row first."""
    rows = [",".join(map(str, [*label(*index), gain])) for index, gain in np.ndenumerate(GAIN)]
    return "\n".join([HEADER, *reversed(rows)])


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "g.csv").write_bytes(text.encode(encoding))
        return jsppa.load_network(tmp_path / "g.csv", **options)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings(load, encoding):
    assert_array_equal(load(CLEAN.replace("\n", "\r\n"), encoding).gain, GAIN)


FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "title": 'Gains; "drop 3, by cell\n\n' + CLEAN,
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": ",,,,\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "empty columns": "\n".join(f",{line},," for line in [HEADER, *ROWS]),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in [HEADER, *ROWS]),
    "two files joined": "\n".join([HEADER, *ROWS[:9], HEADER, *ROWS[9:]]),
    "from 1": table(lambda *index: [i + 1 for i in index]),
    "named": table(lambda s, c, u, b: [f"RB{5 * s + 2}", "NS"[c], ["Al", "Bo"][u], "ns"[b]]),
    "users numbered across cells": table(lambda s, c, u, b: [s, c, 2 * u + c + 1, b]),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(load, form):
    assert_array_equal(load(FORMS[form]).gain, GAIN)


def test_what_numpy_and_pandas_write(tmp_path):
    path, rows = tmp_path / "g.csv", [[*index, gain] for index, gain in np.ndenumerate(GAIN)]
    np.savetxt(path, rows, delimiter=",", header=HEADER)
    assert_array_equal(jsppa.load_network(path).gain, GAIN)
    frame = pd.DataFrame(rows, columns=HEADER.split(",")).sample(frac=1, random_state=0)
    frame.iloc[:, ::-1].to_csv(path)
    assert_array_equal(jsppa.load_network(path).gain, GAIN)
    frame.assign(gain=np.sqrt(frame.gain) * np.exp(2j)).to_csv(path)
    assert_allclose(jsppa.load_network(path, kind="amplitude").gain, GAIN)


def test_cells_with_different_numbers_of_users_in_db(load):
    text = "cell,user,bs,loss\n1,1,1,10\n1,1,2,20\n1,2,1,0\n1,2,2,30\n2,1,1,40\n2,1,2,10"
    net = load(text, axes=("cell", "user", "bs"), variable="Loss", kind="loss_db")
    assert_allclose(net.gain[0], [[[0.1, 0.01], [1, 0.001]], [[1e-4, 0.1], [0, 0]]])


def test_a_flat_user_column(load):
    text = "user,bs,gain\n1,a,1\n1,b,5\n2,a,7\n2,b,2\n3,a,3\n3,b,4"
    with pytest.raises(ValueError, match=r"column 'subchannel', 'cell' is missing.*axes="):
        load(text)
    assert_array_equal(
        load(text, axes=("user", "bs")).gain[0], [[[7, 2], [0, 0]], [[1, 5], [3, 4]]]
    )


def without(keep_out):
    return "\n".join([HEADER, *(row for row in ROWS if not keep_out(row.split(",")))])


MISTAKES = {
    "1 of 24 rows are missing, first subchannel 2, cell 1, user 1, bs 1": CLEAN.removesuffix(
        ROWS[-1] + "\n"
    ),
    "6 of 24 rows are missing, first subchannel 0, cell 1, user 0": without(
        lambda row: row[1:3] == ["1", "0"]
    ),
    "rows of subchannel 1 are missing": without(lambda row: row[0] == "1"),
    "cell has the labels 0, and bs has 0, 1": without(lambda row: row[1] == "1"),
    "label each cell as its own base station": table(lambda s, c, u, b: [s, "ab"[c], u, "bc"[b]]),
    "lines 3 and 26 are repeated rows for subchannel 0, cell 0, user 0, bs 1": CLEAN + ROWS[1],
    "subchannel 3 are missing.*1000000000000": CLEAN + "1000000000000,0,0,0,1",
    "user is numbered from 5": table(lambda s, c, u, b: [s, c, u + 5, b]),
    "line 26: subchannel is 'Total'": CLEAN + "Total,,,,100",
    "line 2: gain is '-16': .*is this dB": CLEAN.replace("16.0", "-16", 1),
    "line 2: gain is 'N/A'": CLEAN.replace("16.0", "N/A", 1),
    "line 2: gain is ''": CLEAN.replace("16.0", "", 1),
    "line 2: gain is 'NaN'": CLEAN.replace("16.0", "NaN", 1),
    "line 2 has 6 fields.*semicolons": CLEAN.replace(".", ","),
    "decimal points or decimal commas throughout": CLEAN.replace(",", ";").replace(".", ",", 1),
    "decimals or thousands": HEADER + '\n0,0,0,0,"1,234"',
    "column 'gain' is missing from .*gain_db": CLEAN.replace("gain", "gain_dB"),
    "two columns named 'gain'": CLEAN.replace("gain", "gain,Gain"),
    "no header": "\n".join(ROWS),
    "no rows": HEADER,
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(load, message):
    with pytest.raises(ValueError, match=rf"g\.csv: .*{message}"):
        load(MISTAKES[message])


def test_size_limits(load, monkeypatch):
    sparse = [f"{i},{i % 100},{i},{i % 100},1" for i in range(1000)]
    with pytest.raises(ValueError, match="gains, past the limit"):
        load("\n".join([HEADER, *sparse]))
    monkeypatch.setattr(_csv, "MAX_BYTES", 100)
    with pytest.raises(ValueError, match="bytes is past the limit"):
        load(CLEAN)


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("1,2,3,4\n2e-11,1e-11,4e-11,3e-11\n1e-11,5e-11,2e-11,1e-11", "row, on line 1, is 1, 2, 3"),
        ("Losses\n0;1;2\n110;95;121\n99;130;104", "row, on line 2, is 0, 1, 2"),
        ("1,2e-11,1e-11\n2,1e-11,5e-11", "column is 1, 2"),
        ("ue,a,b\n0,2e-11,1e-11\n1,1e-11,5e-11", "column is 0, 1"),
    ],
)
def test_a_numbered_row_or_column_is_not_read_as_gains(load, text, place):
    with pytest.raises(ValueError, match=f"the first {place}"):
        load(text, axes=("user", "subchannel"))


def test_what_only_looks_numbered_is_read(load):
    for text in "1,2\n3,4", "1.0,2\n3.0,4.0", ",1,2\n1,1.0,2.0\n2,3.0,4.0":
        assert_array_equal(
            load(text, axes=("user", "subchannel")).gain[:, 0, :, 0].T, [[1, 2], [3, 4]]
        )


def test_a_text_past_the_size_limit_is_refused_unparsed(load):
    """Parsing would stumble over the x."""
    with pytest.raises(
        ValueError, match="1,200 rows, whose values are past the limit of 1,048,576"
    ):
        load("x" + ("1," * 1199 + "1\n") * 1200, axes=("rx", "tx"))
    with pytest.raises(ValueError, match="rows, whose values are past the limit"):
        load("rx,tx,gain\n" + "0,0,x\n" * 1_100_000, axes=("rx", "tx"))
