"""What a scenario, a sweep and a widget show in a kernel."""

import re

import nbformat
from notebook_tools import papermill

CELLS = [
    "import jsppa\njsppa.Scenario(shadowing_db=8)",
    "ds = jsppa.sweep(jsppa.Scenario(), samples=1, algorithms='equal_power', progress=False)\nds",
    "ds.drop_attrs().assign_attrs(settings='of somebody else')",
    "jsppa.widgets.Explorer(jsppa.Scenario(cells=2, subchannels=2))",
]


def test_displays(tmp_path):
    cells = list(map(nbformat.v4.new_code_cell, CELLS))
    kernel = {"kernelspec": {"name": "python3", "language": "python", "display_name": ""}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "in.ipynb")
    done = papermill("in.ipynb", tmp_path, {})
    assert done.returncode == 0, done.stderr
    cells = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells
    scenario, sweep, other, still = (cell.outputs[-1].data for cell in cells)
    table = re.sub("(<.+?>)+", "|", scenario["text/html"])
    for row in "pmax_dbm|46 dBm", "200,000 Hz", "128 + 37.6 log", "shadowing_db|8|":
        assert row in table
    assert "equal_power" in sweep["text/html"] and "drop_checksum" not in sweep["text/html"]
    assert "of somebody else" in other["text/html"]
    assert "image/png" in still
    assert "application/vnd.jupyter.widget-view+json" in cells[-1].outputs[-2].data
