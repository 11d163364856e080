"""How counts, rates and names read in messages and displays."""

import html
import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from jsppa._model.fields import EFFICIENCY, OBJECTIVES

# A smaller gap would be a row of zeros to count.
_LEAST_GAP_SHOWN = 1e-6


def number_of(count: int, noun: str) -> str:
    """As in "1 cell" and "1,024 cells"."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def rate_text(
    rate: float, width_hz: float | None, bound: str = "", objective: str = "sum_rate"
) -> str:
    """A rate or an efficiency; also in Mbit/s or Mbit/J, where a subchannel's width is known.

    A `bound`, "lower" or "upper", is rounded outwards, so that the printed bracket is valid too.
    """
    if not math.isfinite(rate):
        return str(rate)
    rounding = Context(prec=8, rounding=ROUND_FLOOR if bound == "lower" else ROUND_CEILING)

    def shown(value: float) -> str:
        return f"{rounding.create_decimal_from_float(value) if bound else value:g}"

    unit = OBJECTIVES[objective].unit
    if width_hz is None:
        return f"{shown(rate)} {unit.replace('W', 'unit of pmax')}"
    per = "J" if objective == EFFICIENCY else "s"
    return f"{shown(rate)} {unit} ({shown(rate * width_hz / 1e6)} Mbit/{per})"


def gap_text(gap: float) -> str:
    """A gap as a percentage, with at least two digits that count and no exponent."""
    if not math.isfinite(gap):
        return str(gap)
    if 0 < gap < _LEAST_GAP_SHOWN:
        return f"under {_LEAST_GAP_SHOWN:.4%}"
    places = 2 if gap >= 1e-3 or not gap else -math.floor(math.log10(gap))
    return f"{gap:.{places}%}"


def html_row(cells: list[tuple[str, str, str]]) -> str:
    """A table's row of (tag, alignment, text), in which a name stays text.

    MathJax skips these classes, and does not pair dollar signs across elements.
    """
    row = ""
    for tag, side, text in cells:
        # An interval of numbers would break at its dash.
        wrap = ";white-space:nowrap" if (tag, side) == ("td", "right") else ""
        row += f'<{tag} style="text-align:{side}{wrap}">{html.escape(text)}</{tag}>'
    return f'<tr class="tex2jax_ignore mathjax_ignore">{row.replace("$", "<span>$</span>")}</tr>'
