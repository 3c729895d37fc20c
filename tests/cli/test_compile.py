"""`blindcomm compile`, and what a first run says."""

import subprocess
import sys

from tests.engine.runs import ENVIRONMENT

RUN = "run quickstart --workers 1 --set trials=1 --set receivers=[zf]"


def test_a_run_has_nothing_left_to_compile(tmp_path):
    def command(line):
        settings = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        words = [sys.executable, "-m", "blindcomm", *line.split()]
        done = subprocess.run(words, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr, set(tmp_path.glob("cache/*/*.nbc"))

    said, compiled = command("compile zf")
    assert "Compiling for this processor" in said and "Compiled 1 receiver" in said
    said, files = command(RUN)
    assert "Compiling" not in said and files == compiled


def test_an_unknown_receiver_is_refused(shell):
    status, _, error = shell("compile volterr")
    assert status == 2 and "volterra" in error
