"""How a sweep's Dataset shows in Jupyter: as any other, but for the JSON of its settings."""

import sys

import xarray as xr

from jsppa._sweep.table import FORMAT


def hide_settings_in_jupyter() -> None:
    """Tell IPython how to show a Dataset, if it is running and nobody else has.

    A subclass of Dataset would be simpler, but xarray's comparisons tell it from a plain one.
    """
    ipython = sys.modules.get("IPython")
    if ipython and (shell := ipython.get_ipython()):
        formatter = shell.display_formatter.formatters["text/html"]
        if xr.Dataset not in formatter:
            formatter.for_type(xr.Dataset, _as_html)


def _as_html(ds: xr.Dataset) -> str:
    if str(ds.attrs.get("format")) == FORMAT and "settings" in ds.attrs:
        ds = ds.assign_attrs(settings="the arguments of the sweep, as JSON: see .attrs['settings']")
    return ds._repr_html_()
