"""The parts of a page. It has no script, and fetches nothing. All that comes from a file passes through `text`."""

import base64
import html
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any

from sparsecov.report import plots
from sparsecov.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SMALL, _WIDE = (3.6, 2.7), (7.6, 4.0)
LONGEST_LABEL, _LONGEST_NAME, _LONGEST_TEXT = 16, 60, 2000


def document(title: str, verdict: str, sections: Sequence[str]) -> str:
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{text(title)}</title>
<style>{files(__package__).joinpath("page.css").read_text("utf-8")}</style></head>
<body><h1>{text(title)}</h1>{verdict}
<main>{"".join(sections)}</main>
<footer>Made by sparsecov {__version__}.</footer></body></html>
"""


def summary_section(summary: Sequence[tuple[str, str]]) -> str:
    rows = "".join(f"<tr><th>{text(label)}</th><td>{text(value)}</td></tr>" for label, value in summary)
    return section("Summary", f"<table>{rows}</table>", width="wide")


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{text(cell)}</th>" for cell in heading)]
    lines += ["".join(f"<td>{text(cell)}</td>" for cell in row) for row in rows]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def namer(names: Sequence[str] | None) -> Callable[..., str]:
    """What a page calls each variable."""

    def name(variable: int, longest: int = _LONGEST_NAME) -> str:
        return plain(variable if names is None else names[variable], longest)

    return name


def plot(title: str, draw: Callable[[Any], None], note: str, *, wide: bool = False) -> str:
    image = base64.b64encode(plots.svg(draw, _WIDE if wide else _SMALL)).decode()
    body = f'<img alt="{text(title)}" src="data:image/svg+xml;base64,{image}">'
    return section(title, body, note, "wide" if wide else "")


def section(title: str, body: str, note: str = "", width: str = "") -> str:
    closing = f'<p class="note">{text(note)}</p>' if note else ""
    return f'\n<section class="{width}"><h2>{text(title)}</h2>{body}{closing}</section>'


def plain(value: Any, longest: int) -> str:
    """Cut short, and with control characters spelled out, since XML cannot hold them."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(value)[: longest + 1])
    return shown if len(shown) <= longest else shown[: longest - 1] + "…"


def text(value: Any) -> str:
    return html.escape(plain(value, _LONGEST_TEXT))
