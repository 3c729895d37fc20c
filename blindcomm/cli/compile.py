"""`blindcomm compile`."""

from contextlib import suppress
from typing import Annotated, Any

import typer

from blindcomm.inputs.errors import InputError

_ECHOES = {"type": "rayleigh", "sensors": 2, "length": 3}
_DRIFT = {"carrier_offset": 2e-3, "phase_noise": 1e-4}
# Between them, these reach the kernels that common links need. A receiver skips those it refuses.
_LINKS: tuple[dict[str, Any], ...] = (
    {"channel": _ECHOES, "pilots": {"first": 16}},
    {"channel": _ECHOES | {"doppler": 2e-3}, "sps": 2},
    {"channel": _ECHOES, "sources": "16qam", "symbols": 10_000, "impairments": _DRIFT},
    {"channel": {"type": "rayleigh", "sensors": 3}, "sources": {"count": 2}},
    {"channel": {"type": "rayleigh", "sensors": 2}, "field": "real", "sources": ["bpsk"] * 3},
)


def compile_receivers(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[RECEIVER]...", help="By default all.")
    ] = None,
) -> None:
    """Compile receivers now, on all cores, so that a first run need not wait for it."""
    from blindcomm.engine.pools import LocalPool
    from blindcomm.engine.progress import showing
    from blindcomm.numerics.kernel_cache import cache_folders, is_empty
    from blindcomm.receivers.catalog import receiver_types
    from blindcomm.receivers.registry import receiver_type

    names = [receiver_type(name).name for name in names or receiver_types()]
    done, pool = 0, LocalPool(None, may_crash=True)
    with showing(lambda: (done, len(names), float("nan")), True, "receivers") as tick:
        try:
            for done, _ in enumerate(pool.executor().map(_exercise, names), 1):  # noqa: B007
                tick()
        finally:
            pool.abandon()
    if is_empty():
        raise OSError(f"cannot write to {cache_folders()[0]}; set NUMBA_CACHE_DIR to a folder")
    print(f"Compiled {len(names)} receiver(s).")


def _exercise(name: str) -> None:
    """Run a receiver in sweeps and on single bursts, by default and as published."""
    import blindcomm

    for link in _LINKS:
        burst = blindcomm.make_burst(link, snr_db=20)
        sent = [alphabet.name for alphabet in burst.drawn.link.alphabets]
        for options in (dict[str, Any](), {"textbook": True}):
            sweep = {"receivers": {name: options}, "sweep": {"snr_db": [20]}, "trials": 1}
            with suppress(InputError):
                blindcomm.run(link | sweep, workers=1, progress=False)
                blindcomm.equalize(burst.samples, name, modulation=sent, sps=burst.sps, **options)
