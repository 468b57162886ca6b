"""The parts of a page. It reads without its script, and fetches nothing. Text from a file passes through `text`."""

import base64
import hashlib
import html
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any, NamedTuple

from sparsecov.report import plots
from sparsecov.version import __version__

_SCRIPT = files(__package__).joinpath("search.js").read_text("utf-8")
# The browser runs no script but that one.
_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_DIGEST}'"
_SMALL, WIDE = (3.6, 2.7), (7.6, 4.0)
LONGEST_LABEL, _LONGEST_NAME, _LONGEST_TEXT = 16, 60, 2000


class Swatch(NamedTuple):
    """A cell of a table, with a dot before its words."""

    colour: str
    words: str


def document(title: str, opening: str, sections: Sequence[str]) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{text(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text("utf-8")}</style></head>
<body><h1>{text(title)}</h1>{opening}
<main>{"".join(sections)}</main>
<footer>Made by sparsecov {__version__}.</footer></body></html>
"""


def script() -> str:
    return f"<script>{_SCRIPT}</script>"


def caveats(warnings: Sequence[str], preparation: Sequence[str]) -> str:
    """What a reader must know before any result."""
    boxes = [("Warnings", "caveat warned", warnings), ("Preparation of the data", "caveat", preparation)]
    return "".join(
        f'<aside class="{style}"><h2>{title}</h2><ul>{items(lines)}</ul></aside>'
        for title, style, lines in boxes
        if lines
    )


def items(lines: Iterable[str]) -> str:
    return "".join(f"<li>{text(line)}</li>" for line in lines)


def summary_section(summary: Sequence[tuple[str, str]]) -> str:
    rows = "".join(f"<tr><th>{text(label)}</th><td>{text(value)}</td></tr>" for label, value in summary)
    return section("Summary", f"<table>{rows}</table>", width="wide")


def table(heading: Sequence[str], rows: Iterable[Sequence[str | Swatch]]) -> str:
    lines = ["".join(f"<th>{text(cell)}</th>" for cell in heading)]
    lines += ["".join(f"<td>{_cell(cell)}</td>" for cell in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _cell(cell: str | Swatch) -> str:
    if isinstance(cell, Swatch):
        return f'<span class="swatch" style="background: {cell.colour}"></span>{text(cell.words)}'
    return text(cell)


def scrolled(body: str) -> str:
    return f'<div class="scrolled">{body}</div>'


def namer(names: Sequence[str] | None, longest: int = _LONGEST_NAME) -> Callable[[int], str]:
    """What a page calls each variable."""
    return lambda variable: plain(variable if names is None else names[variable], longest)


def plot(
    title: str, draw: Callable[[Any], None], note: str, *, size: tuple[float, float] = _SMALL, width: str = ""
) -> str:
    image = base64.b64encode(plots.image(draw, size)).decode()
    return section(title, f'<img alt="{text(title)}" src="data:image/svg+xml;base64,{image}">', note, width)


def section(title: str, body: str, note: str = "", width: str = "") -> str:
    closing = f'<p class="note">{text(note)}</p>' if note else ""
    return f'\n<section class="{width}"><h2>{text(title)}</h2>{body}{closing}</section>'


def plain(value: Any, longest: int) -> str:
    """Cut short, and with control characters spelled out, since XML cannot hold them."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(value)[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def text(value: Any) -> str:
    return html.escape(plain(value, _LONGEST_TEXT))
