"""What the engine's tests share: a small sweep, and receivers that misbehave."""

import os
from contextlib import closing
from functools import cache
from pathlib import Path

import blindcomm
from blindcomm.receivers.equalizers.unequalized import Unequalized
from blindcomm.results import checksums
from blindcomm.results.store import STORE_FILE

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}

SWEEP = {
    "symbols": 500,
    "trials": {"min": 10, "max": 150, "precision": 0.1},
    "channel": {"type": "fir", "taps": [1, "0.3+0.4j"]},
    "sweep": {"snr_db": [3, 9, 15]},
    "receivers": {"cma": {"taps": 7, "passes": 3}, "mmse": {"taps": 7}},
}


def run(scenario=SWEEP, out=None, **options):
    workers = {} if "scheduler" in options else {"workers": 1}
    return blindcomm.run(scenario, out, progress=False, **workers | options)


def figures(results):
    """Every figure but the time taken, as text that keeps all digits."""
    return results.table.drop(columns="seconds").to_csv()


@cache
def undisturbed():
    return figures(run())


class Faulty(Unequalized):
    """Fails on the bursts for which its generator's first draw is below 0.2."""

    name = "faulty"

    fault: str = "raise"
    once: str | None = None
    """A file that is made at the first fault; there is none after it."""

    def receive(self, observation, rng):
        if rng.random() < 0.2 and not (self.once and Path(self.once).exists()):
            if self.once:
                Path(self.once).touch()
            if self.fault == "die":
                os._exit(1)
            if self.fault == "killed":
                os.kill(os.getpid(), 9)
            if self.fault == "raise":
                raise ZeroDivisionError("bad luck")
            if self.fault == "nothing":
                return None
        return super().receive(observation, rng)


def edit_store(folder, script):
    """Change a store as another release might have written it, with checksums that hold."""
    with closing(checksums.connect(Path(folder, STORE_FILE))) as db:
        checksums.keep_checksums(db)
        db.executescript(script)
