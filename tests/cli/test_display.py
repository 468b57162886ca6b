import math
import sys

from sparsecov.cli import display
from sparsecov.runtime.events import Iteration, Notice, Plan, Progress

EVENTS = [
    Progress("screening", 1, 4),
    Notice("odd name \x1b[2J"),
    Plan(3, 1200, {"glasso": 1200}),
    *(Iteration(0, step, 0.5, math.nan, 0.01, 7) for step in (1, 2, 3)),
]


def shown(capsys, **options):
    screen = display.Display(**options)
    for event in EVENTS:
        screen(event)
    screen.close()
    out, err = capsys.readouterr()
    assert out == ""
    return err


def test_a_log_gets_few_plain_lines(capsys, monkeypatch):
    monkeypatch.setattr(display, "_PROGRESS_INTERVAL", 0)
    monkeypatch.setattr(display, "_ITERATION_INTERVAL", 1e6)
    assert shown(capsys).split("\n") == [
        "screening   25%",
        r"warning: odd name \x1b[2J",
        "components  3; the largest has 1,200 variables",
        "engines     glasso for 1,200 variables",
        "solving     component 0, iteration 1: kkt 1.0e-02, 7 edges, 0.50 s",
        "",
    ]
    assert shown(capsys, verbose=True).count("solving") == 3
    assert shown(capsys, quiet=True) == ""


def test_a_terminal_gets_bars(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    text = shown(capsys)
    assert "\rscreening" in text and "%|" in text and "\rsolving" in text and "\rwarning: odd name" in text
