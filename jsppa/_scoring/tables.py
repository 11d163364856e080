"""Rows of text as a table for a terminal, Jupyter or LaTeX. A name stays text."""

import sys
import unicodedata

from jsppa._model.words import html_row

Rows = list[list[str]]

DASH = "–"
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
# The braces after a dash or a quote keep it from joining the next one in a ligature.
_LATEX = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"{letter}{{}}" for letter in "-'"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    DASH: "--",
}


def as_text(rows: Rows, dash: str) -> str:
    """Aligned columns, in letters that this terminal can print: some code pages have no dash."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    dash = dash if dash.encode(encoding, "ignore") else "-"
    rows = [
        [
            text.replace(DASH, dash).encode(encoding, "backslashreplace").decode(encoding)
            for text in row
        ]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(f"{text:{'<' if i == 1 else '>'}{widths[i]}}" for i, text in enumerate(row))
        for row in rows
    )


def as_html(rows: Rows) -> str:
    """A table whose head is the first row."""
    body = "".join(_html_row("td", row) for row in rows[1:])
    return f"<table><thead>{_html_row('th', rows[0])}</thead><tbody>{body}</tbody></table>"


def as_latex(rows: Rows) -> str:
    """A ``tabular`` that needs no package."""
    head, *body = [" & ".join(map(_latex_text, row)) + r" \\" for row in rows]
    begin = rf"\begin{{tabular}}{{rl{'r' * (len(rows[0]) - 2)}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _latex_text(text: str) -> str:
    return "".join(_greek(c) if c in _GREEK else _LATEX.get(c, c) for c in text)


def _greek(letter: str) -> str:
    """pdfLaTeX has Greek letters only in mathematics."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.title() if letter.isupper() else name.lower()}$"


def _html_row(tag: str, row: list[str]) -> str:
    return html_row([(tag, "left" if i == 1 else "right", text) for i, text in enumerate(row)])
