"""With NUMBA_DISABLE_JIT=1, a debugger can step through the tutorial's receivers."""

import json
import os
import subprocess
import sys

import pytest

from blindcomm.receivers.catalog import TUTORIAL_METHODS

SCRIPT = """
import json, sys, blindcomm
name = sys.argv[1]
link = {"symbols": 300, "channel": {"type": "fir", "taps": [1, "0.2+0.3j"]}}
options = {"taps": 4}
if name == "discrete-inversion":
    channel = {"type": "fir", "taps": [[[1, 0.2, 0.5], [0.1, 1, -0.7]]]}
    link, options = link | {"field": "real", "sources": ["bpsk"] * 3, "channel": channel}, {}
receivers = {name: options, "published": options | {"type": name, "textbook": True}}
scenario = link | {"receivers": receivers, "sweep": {"snr_db": [25]}, "trials": 1}
table = blindcomm.run(scenario, workers=1, progress=False).table
burst = blindcomm.make_burst(link, snr_db=25)
sent = link.get("sources", "qpsk")
single = blindcomm.score(blindcomm.equalize(burst.samples, name, modulation=sent, **options), burst)
print(json.dumps([*table.sinr_db.clip(upper=60), min(single.sinr_db, 60), *table.failed.tolist()]))
"""


@pytest.mark.parametrize("name", TUTORIAL_METHODS)
def test_plain_python_gives_what_compiled_code_does(name, capsys, monkeypatch):
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", SCRIPT, name]
    plain = subprocess.run(command, env=settings, capture_output=True, text=True)
    assert plain.returncode == 0, plain.stderr
    monkeypatch.setattr(sys, "argv", ["", name])
    exec(SCRIPT, {})
    compiled = json.loads(capsys.readouterr().out)
    assert json.loads(plain.stdout) == pytest.approx(compiled, abs=0.05)
    assert compiled[0] > 10 and compiled[-2:] == [0, 0]
