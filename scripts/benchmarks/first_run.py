"""The time by the clock that a new user waits, with nothing compiled yet and after that.

python scripts/benchmarks/first_run.py [--against CHECKOUT]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 3
_EQUALIZE = """
import sys, time, numpy as np, blindcomm
x = np.convolve(np.random.default_rng(0).choice([1, 1j, -1, -1j], 2000), [1, 0.3j])
began = time.perf_counter()
blindcomm.equalize(x, "cma", modulation=sys.argv[1] or None)
print(time.perf_counter() - began)
"""
# A command counts from its start to its exit. A call includes the imports that it sets off.
JOBS = {
    "`blindcomm run first-look`": ["-m", "blindcomm", "run", "first-look", "--fresh"],
    '`equalize(x, "cma", modulation="qpsk")`': ["-c", _EQUALIZE, "qpsk"],
    '`equalize(x, "cma")`': ["-c", _EQUALIZE, ""],
}


def seconds(checkout: Path) -> dict[str, float]:
    """Each job starts with an empty cache, and then runs again in a new process."""
    found = {}
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as folder:
            settings = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
            for when in ("first", "later"):
                began = time.perf_counter()
                printed = subprocess.check_output(
                    [sys.executable, *job], cwd=folder, env=settings, stderr=subprocess.DEVNULL
                )
                whole = time.perf_counter() - began
                found[f"{name}, {when}"] = whole if job[0] == "-m" else float(printed)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another commit's folder")
    other = parser.parse_args().against
    checkouts = [Path(__file__).resolve().parents[2], *([other.resolve()] if other else [])]
    rounds = [[seconds(checkout) for checkout in checkouts] for _ in range(REPEATS)]
    head = "| Job | Seconds |" + " Other's seconds | Ratio |" * bool(other)
    print(f"{head}\n{'|---' * (head.count('|') - 1)}|")
    for job in rounds[0][0]:
        times = [statistics.median(run[job] for run in runs) for runs in zip(*rounds, strict=True)]
        cells = [f"{value:.1f}" for value in times] + [f"{t / times[0]:.2f}" for t in times[1:]]
        print(f"| {job} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
