import re
import sys

import pytest

import blindcomm
from tests.engine.runs import SWEEP


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr("blindcomm.engine.progress._every", lambda pause, show: show)


def test_plain_lines_where_there_is_no_terminal(eager, capsys):
    blindcomm.run(SWEEP | {"trials": 10}, workers=1)
    out, err = capsys.readouterr()
    assert not out
    assert re.fullmatch(r"( *\d+%  \d+ of 60 trials, \d:\d\d:\d\d left\n){2,}", err)
    assert err.endswith("100%  60 of 60 trials, 0:00:00 left\n")


def test_a_bar_on_a_terminal(eager, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    blindcomm.run(SWEEP | {"trials": 10}, workers=1)
    assert "60 of 60 trials" in capsys.readouterr().err
