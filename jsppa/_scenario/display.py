"""A scenario as the table of parameters that a paper would print."""

from collections.abc import Mapping
from typing import Any

from jsppa._model.words import html_row
from jsppa._scenario.checks import subchannel_width_hz

# The rows of the paper's Table I: each field's meaning and unit.
_TABLE_I = {
    "cells": ("Sites", ""),
    "users_per_cell": ("Users in a cell", ""),
    "subchannels": ("Subchannels", ""),
    "subchannel_bandwidth_hz": ("Width of a subchannel", " Hz"),
    "pmax_dbm": ("Power budget", " dBm"),
    "isd_m": ("Distance between sites", " m"),
    "path_loss": ("Path loss", ""),
    "fading": ("Fading", ""),
    "noise_density_dbm_hz": ("Noise density", " dBm/Hz"),
    "noise_figure_db": ("Noise figure", " dB"),
}
_D2D_TABLE = {
    "links": ("Links", ""),
    "side_m": ("Side of the square", " m"),
    "length_m": ("Length of a link", " m"),
    "power_levels": ("Power levels", ""),
    "pmax_dbm": _TABLE_I["pmax_dbm"],
    "carrier_hz": ("Carrier", " Hz"),
    "antenna_height_m": ("Height of the antennas", " m"),
    "bandwidth_hz": ("Bandwidth", " Hz"),
    "noise_density_dbm_hz": _TABLE_I["noise_density_dbm_hz"],
    "antenna_gain_db": ("Antenna gain of a direct link", " dB"),
    "snr_gap_db": ("SNR gap", " dB"),
}
# Lists of positions may fill pages.
_LONGEST_VALUE = 60


def as_html(fields: Mapping[str, Any], changed: Mapping[str, Any]) -> str:
    """Table I with these fields' values, and under it the other fields that were `changed`."""
    values = {**fields, "subchannel_bandwidth_hz": subchannel_width_hz(fields)}
    if not callable(law := fields["path_loss"]):
        values["path_loss"] = f"{law[0]:g} + {law[1]:g} log₁₀(distance in km) dB"
    # Given positions take the place of these.
    unused = {"isd_m": fields["bs_xy_m"], "users_per_cell": fields["user_xy_m"]}
    names = [name for name in {**_TABLE_I, **changed} if unused.get(name) is None]
    return _table(names, values, _TABLE_I)


def d2d_as_html(fields: Mapping[str, Any], changed: Mapping[str, Any]) -> str:
    """The same for device-to-device links."""
    lengths = " to ".join(map(_text, sorted(set(fields["length_m"]))))
    return _table([*{**_D2D_TABLE, **changed}], {**fields, "length_m": lengths}, _D2D_TABLE)


def _table(names: list[str], values: Mapping[str, Any], known: dict[str, tuple[str, str]]) -> str:
    rows = [html_row([("th", "left", text) for text in ("Parameter", "Field", "Value")])]
    for name in names:
        meaning, unit = known.get(name, ("", ""))
        texts = meaning, name, _text(values[name]) + unit
        rows.append(html_row([("td", "left", text) for text in texts]))
    return f"<table><thead>{rows[0]}</thead><tbody>{''.join(rows[1:])}</tbody></table>"


def _text(value: Any) -> str:
    text = f"{value:,.10g}" if isinstance(value, float) else getattr(value, "__name__", str(value))
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"
