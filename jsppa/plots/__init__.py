"""The figures of the notebooks. Each function takes `ax=None`, and returns the axes it drew on."""

from jsppa.plots._layout import layout

__all__ = [
    "layout",
]
