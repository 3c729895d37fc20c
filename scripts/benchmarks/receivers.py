"""Bursts a second of every receiver in a sweep, on one core, beside another checkout if given.

    python scripts/benchmarks/receivers.py [--against CHECKOUT] [--all | NAME...]

A burst is 1,000 QPSK symbols over 3 Rayleigh taps to 2 sensors, at 5, 10, 15 and 20 dB. A receiver
that cannot take that link gets one that suits it, which the table names. The time is processor
time for all of `blindcomm.run`: link, receiver and scoring. Each checkout runs in a process of its
own, on the same bursts. The two take turns, and each one's best of several sweeps counts, so
neither compiling nor a slow spell of the machine does.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

SNR_DB = [5, 10, 15, 20]
LINKS: dict[str, dict[str, Any]] = {
    "3 taps, 1 x 2": {
        "sources": {"modulation": "qpsk"},
        "channel": {"type": "rayleigh", "sensors": 2, "length": 3},
    },
    "1 tap, 2 x 3": {
        "sources": {"count": 2, "modulation": "qpsk"},
        "channel": {"type": "rayleigh", "sensors": 3},
    },
    "real BPSK, 3 x 2": {
        "field": "real",
        "sources": {"count": 3, "modulation": "bpsk"},
        "channel": {"type": "rayleigh", "sensors": 2},
    },
    "3 taps, 1 x 2, pilots": {
        "sources": {"modulation": "qpsk"},
        "channel": {"type": "rayleigh", "sensors": 2, "length": 3},
        "pilots": {"first": 32},
    },
}
# Trials for each point. The faster a receiver, the more it needs to hide the start of a run.
MAIN = {
    "mmse": 1000,
    "cma": 800,
    "sea": 500,
    "deflation": 120,
    "acma": 60,
    "volterra": 50,
    "discrete-inversion": 50,
}
PROBE_TRIALS, SECONDS = 4, 0.5  # any other receiver gets trials for about this long
REPEATS = 7

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def sweep(name: str, link: str, trials: int) -> dict[str, Any]:
    """Time one receiver of the blindcomm that this process imports."""
    import blindcomm

    scenario = {"symbols": 1000, "trials": trials, "sweep": {"snr_db": SNR_DB}, **LINKS[link]}
    began = time.process_time()
    table = blindcomm.run(scenario | {"receivers": [name]}, workers=1, progress=False).table
    rate = trials * len(SNR_DB) / (time.process_time() - began)
    return {"link": link, "trials": trials, "rate": rate, "errors": int(table.bit_errors.sum())}


def suitable_link(name: str) -> str:
    from blindcomm.receivers.catalog import receiver_types

    kind, links = receiver_types()[name], list(LINKS)
    if kind.uses_pilots:
        return links[3]
    if ".underdetermined" in kind.__module__:
        return links[2]
    separates = ".separators" in kind.__module__ and "taps" not in kind.model_fields
    return links[1] if separates or name == "ml" else links[0]


def work() -> None:
    """Answer each line of JSON, which holds the arguments of `sweep`, with one of its figures."""
    for line in sys.stdin:
        try:
            print(json.dumps(sweep(*json.loads(line))), flush=True)
        except ValueError as error:
            print(f"{line.strip()} is left out: {error}", file=sys.stderr)
            print("null", flush=True)


def worker(checkout: Path) -> Callable[..., Any]:
    """`sweep`, in a process that imports this checkout."""
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(checkout), "PYTHONSAFEPATH": "1"}
    if checkout != Path(__file__).resolve().parents[2]:
        environment.pop("NUMBA_CACHE_DIR", None)  # the other checkout keeps its own compiled code
    line, pipe = [sys.executable, __file__, "--work"], subprocess.PIPE
    process = subprocess.Popen(line, env=environment, stdin=pipe, stdout=pipe, text=True)

    def ask(*arguments: Any) -> Any:
        print(json.dumps(arguments), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    return ask


def measure(name: str, workers: list[Callable[..., Any]]) -> list[dict[str, Any] | None]:
    """Each worker's best figures; None where its checkout lacks the receiver."""
    link, trials = suitable_link(name), MAIN.get(name)
    if not trials:
        rate = max(workers[0](name, link, PROBE_TRIALS)["rate"] for _ in range(2))
        trials = math.ceil(SECONDS * rate / len(SNR_DB))
    rounds = [[ask(name, link, trials) for ask in workers] for _ in range(REPEATS)]
    return [
        runs[0] and max(runs, key=lambda run: run["rate"]) for runs in zip(*rounds, strict=True)
    ]


def show(ours: dict[str, Any], theirs: dict[str, Any]) -> None:
    extra = " Other's bursts a second | Ratio | Other's bit errors |" * bool(theirs)
    head = f"| Receiver | Link, sources x sensors | Bursts | Bursts a second | Bit errors |{extra}"
    print(f"{head}\n{'|---' * (head.count('|') - 1)}|")
    for name, row in ours.items():
        cells = [f"`{name}`", row["link"], f"{row['trials'] * len(SNR_DB):,}"]
        cells += [f"{row['rate']:,.0f}", f"{row['errors']:,}"]
        if other := theirs.get(name):
            ratio = row["rate"] / other["rate"]
            cells += [f"{other['rate']:,.0f}", f"{ratio:.2f}", f"{other['errors']:,}"]
        elif theirs:
            cells += [""] * 3
        print(f"| {' | '.join(cells)} |")
    if ratios := [ours[n]["rate"] / theirs[n]["rate"] for n in MAIN if n in ours and n in theirs]:
        mean = math.prod(ratios) ** (1 / len(ratios))
        print(f"\nGeometric mean of {len(ratios)} ratios: {mean:.2f}; least: {min(ratios):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: {', '.join(MAIN)}")
    parser.add_argument("--all", action="store_true", help="every receiver")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another commit's folder")
    parser.add_argument("--work", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        work()
        return
    from blindcomm.receivers.catalog import receiver_types

    if given.against and not (given.against / "blindcomm").is_dir():
        parser.error(f"{given.against} holds no folder blindcomm")
    if strangers := set(given.names) - set(receiver_types()):
        parser.error(f"unknown receiver {min(strangers)}")
    names = given.names or [*MAIN, *(receiver_types() if given.all else ())]
    checkouts = [Path(__file__).resolve().parents[2], given.against and given.against.resolve()]
    workers = [worker(checkout) for checkout in checkouts if checkout]
    found = {name: measure(name, workers) for name in dict.fromkeys(names)}
    theirs = {name: each[1] for name, each in found.items() if given.against and each[1]}
    show({name: each[0] for name, each in found.items()}, theirs)


if __name__ == "__main__":
    main()
