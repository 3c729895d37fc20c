"""Small cases whose figures show whether the results of a part of the simulator have changed.

A probe gives named figures for each of two bursts. The receivers' probes use `fir` and `awgn`
channels, and `rayleigh` for one that moves, so a change to any other leaves their revisions alone.
"""

import json
import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Literal, get_args, get_origin

import numpy as np

import blindcomm
from blindcomm.engine.batch import Batch, Job, run_batch
from blindcomm.link.burst import Link
from blindcomm.link.channels.fading import profiles
from blindcomm.link.channels.registry import CHANNELS
from blindcomm.link.modulations import ALPHABETS, LAWS
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.catalog import receiver_types
from blindcomm.receivers.contract import Layout
from blindcomm.receivers.registry import make_receiver

RECORD = Path(__file__).with_name("revision_record.json")

# Ten times or more what single precision does to a figure, and less than a user would notice.
TOLERANCES = {"sinr_db": 0.003, "isi_db": 0.02, "channel_error_db": 0.02, "channel_bound_db": 0.02}
TOLERANCES |= {"bit_errors": 2, "symbol_errors": 2, "gmi": 0.001, "sum": 1e-5, "size": 1e-5}

Figures = list[dict[str, float]]
Probe = Callable[[float], Figures]
"""Takes a small shift of the SNR in dB, which stands in for another processor's rounding."""

_MULTIPATH = {"type": "fir", "taps": [[1, "0.4j"], ["0.3+0.4j", 0.8], [-0.2, "0.3-0.3j"]]}
_NEAR_NULL = {"type": "fir", "taps": [0.5, 1, "0.4+0.3j"]}
_MIXING = [[1, "0.4j"], [0.3, 1], ["0.5-0.5j", -0.6]]
_ECHO = [[0.2, 0.1], ["0.1j", -0.3], [0, "0.2j"]]
_REAL = {"field": "real", "sources": {"modulation": "bpsk"}}
_DRIFT = {"carrier_offset": 1e-4, "phase_noise": 1e-6}
_UNLIKE = [
    {"modulation": "uniform", "pole": 0.4, "variance_depth": 0.3, "variance_period": 300},
    {"modulation": "uniform", "pole": -0.3},
]
# A link and its SNR in dB.
_LINKS = {
    "multipath": ({"channel": _MULTIPATH}, 10),
    "fractional": (
        {
            "sources": {"modulation": "16qam"},
            "sps": 2,
            "channel": {"type": "fir", "taps": [1, "0.1+0.2j"]},
            "impairments": {"carrier_offset": 1e-3, "timing_offset": 0.2},
        },
        20,
    ),
    "closed eye": ({"sources": {"modulation": "8psk"}, "channel": _NEAR_NULL}, 14),
    "real": (_REAL | {"channel": {"type": "fir", "taps": [1, 0.4, -0.2]}}, 6),
    "moving": ({"channel": {"type": "rayleigh", "sensors": 2, "length": 2, "doppler": 5e-4}}, 16),
    "long": ({"symbols": 9000, "channel": _MULTIPATH, "impairments": _DRIFT}, 8),
    "streamed": ({"symbols": 40_000, "channel": _NEAR_NULL, "impairments": _DRIFT}, 12),
    "two users": (
        {"sources": {"count": 2}, "channel": {"type": "fir", "taps": [_MIXING, _ECHO]}},
        15,
    ),
    "mixture": ({"sources": {"count": 2}, "channel": {"type": "fir", "taps": [_MIXING]}}, 10),
    "moving mixture": (
        {
            "sources": {"count": 2},
            "channel": {"type": "rayleigh", "sensors": 3, "length": 1, "doppler": 2e-4},
        },
        16,
    ),
    "real mixture": (
        _REAL | {"sources": _UNLIKE, "channel": {"type": "fir", "taps": [[[1, 0.4], [-0.3, 1]]]}},
        30,
    ),
    "three on two": (
        _REAL
        | {"sources": {"modulation": "bpsk", "count": 3}}
        | {"channel": {"type": "fir", "taps": [[[1, 0.5, -0.4], [0.1, 0.9, 0.7]]]}},
        20,
    ),
}
_LINK_KEYS = [
    *({"sources": {"modulation": name}} for name in (*ALPHABETS, *LAWS)),
    _REAL,
    {"sources": _UNLIKE},
    {"sources": [{"power_db": -3}, {"differential": True}]},
    {"sources": {"modulation": "64qam", "entropy": 4.6}},
    {"sps": 3, "pulse": {"rolloff": 0.4}},
    {"edges": "running", "channel": _MULTIPATH},
    {"pilots": {"first": 4, "every": 8}},
    {"noise": {"type": "impulsive"}},
    {"noise": {"type": "coloured", "taps": [1, 0.5]}},
    {"interference": [{"type": "tone", "frequency": 0.1, "sir_db": 10}]},
    {"interference": [{"type": "source", "modulation": "qpsk", "sir_db": 10}]},
    {"sps": 2, "impairments": {"backoff_db": 3, "timing_offset": 0.3, "carrier_offset": 0.01}},
    {"impairments": {"phase_noise": 1e-3, "iq_gain_db": 1, "iq_phase_deg": 5}},
    {"impairments": {"distortion": 0.2, "adc_bits": 5}},
]
_CHANNEL_OPTIONS = {
    "fir": [_MULTIPATH, _MULTIPATH | {"spacing": 0.5}],
    "rayleigh": [{"sensors": 2, "length": 3, "decay_db": 2, "correlation": 0.5}, {"doppler": 0.01}],
    "tdl": [{"profile": name} for name in profiles()],
    "dual-polarization": [{}, {"rotation": 1e-3}],
}
# Left alone, these searches are slow, and rounding changes where they end.
_FIRST_OPTIONS = {name: {"max_iterations": 5} for name in ("post-nonlinear", "mlp")}
_FURTHER_OPTIONS = {"deflation": [{"extractor": name} for name in ("cma", "acma", "volterra")]}


class Turned(blindcomm.Receiver):
    """The sensors in reverse order, delayed and turned: known outputs to be scored and judged."""

    name = "turned"
    degrees: float = 90

    def receive(self, observation, rng):
        x = observation.samples[::-1]
        filters = np.zeros((len(x), 3, len(x)), complex)
        filters[:, 2] = np.eye(len(x))[::-1] * (turn := np.exp(1j * math.radians(self.degrees)))
        return blindcomm.Estimate(np.pad(x * turn, [(0, 0), (2, 0)]), filters)


def parts() -> list[str]:
    named = [f"channel {name}" for name in CHANNELS] + [f"receiver {n}" for n in receiver_types()]
    return ["link", "scoring", "convergence", "gain and phase", *named]


def probes(part: str) -> dict[str, Probe]:
    kind, _, name = part.partition(" ")
    if kind == "receiver":
        return dict(_receiver_probes(name))
    if kind == "channel":
        count = 1 if name in ("fir", "moulines") else 2
        base = {"sps": 2, "sources": {"count": count}}
        channels = (options | {"type": name} for options in _CHANNEL_OPTIONS.get(name, [{}]))
        return {_text(c): partial(_samples, base | {"channel": c}) for c in channels}
    if part == "link":
        return {_text(link): partial(_samples, link) for link in _LINK_KEYS}
    return {_text(*case[:3]): partial(_received, *case) for case in _shared_cases(part)}


def differs(now: Figures, then: Figures) -> bool:
    """Rounding may tip one burst the other way, so a probe has changed only if each burst has."""
    bursts = [(new, old) for new, old in zip(now, then, strict=True) if old]
    return bool(bursts) and all(strays(new, old) for new, old in bursts)


def strays(new: dict[str, float], old: dict[str, float], share: float = 1.0) -> bool:
    """Whether a figure that both have is off by more than this share of its tolerance."""
    common = new.keys() & old.keys()
    return any(abs(new[key] - old[key]) > share * TOLERANCES.get(key, 0) for key in common)


def _shared_cases(part: str) -> Iterator[tuple]:
    if part == "gain and phase":
        for carrier in get_args(receiver_types()["pca"].model_fields["carrier"].annotation):
            for modulation, snr_db in (("qpsk", 4), ("16qam", 14), ("64qam", 24)):
                moving = {"carrier_offset": 1e-3, "phase_noise": 1e-4}
                link = {"sources": {"modulation": modulation}, "impairments": moving}
                yield link, snr_db, make_receiver("pca", {"carrier": carrier}), _without_status
    elif part == "convergence":
        for modulation, snr_db in (("qpsk", 0), ("qpsk", 6), ("16qam", 8), ("16qam", 16)):
            for degrees in (0, 20, 45):
                link = {"sources": {"modulation": modulation}}
                yield link, snr_db, Turned(degrees=degrees), lambda key: key == "status"
    else:
        pair = [{"modulation": "8psk"}, {"modulation": "16qam", "power_db": 2}]
        for sources in (pair, {"differential": True}, {"modulation": "uniform"}):
            for snr_db, degrees in ((12, 90), (12, 30), (-5, 0)):
                link = {"sources": sources, "channel": {"type": "proakis-a"}}
                link["channel"] = {"type": "awgn"} if degrees else link["channel"]
                yield link, snr_db, Turned(degrees=degrees), _without_status


def _without_status(key: str) -> bool:
    return key != "status"


def _receiver_probes(name: str) -> Iterator[tuple[str, Probe]]:
    """The defaults on each link that suits the receiver, and every other choice on the first."""
    kind = receiver_types()[name]
    places = ["multipath", "fractional", "closed eye", "real", "two users", "moving"]
    places += ["long", "streamed"] * (name in ("auto", "semi-blind"))
    if "separators" in kind.__module__ or name == "ml":
        places = ["mixture", "real mixture", "moving mixture"]
    elif "underdetermined" in kind.__module__:
        places = ["three on two", "mixture", "moving mixture"]
    pilots = {"pilots": {"first": 24}} if getattr(kind, "uses_pilots", False) else {}
    first = _FIRST_OPTIONS.get(name, {})
    for choice in [{}, *_choices(kind), *_FURTHER_OPTIONS.get(name, [])]:
        options = first | choice
        for place in places:
            link, snr_db = _LINKS[place][0] | pilots, _LINKS[place][1]
            spec = _link(_text(link)).spec
            try:
                receiver = make_receiver(name, options)
                receiver.check(
                    Layout(spec.sensors, spec.samples, spec.sps, spec.alphabets, spec.real)
                )
            except ValueError:
                continue
            yield _text(place, options), partial(_received, link, snr_db, receiver, bool)
            if choice:
                break


def _choices(kind) -> Iterator[dict]:
    for key, field in kind.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        values = [value for one in kinds if get_origin(one) is Literal for value in get_args(one)]
        for value in [*values, *[False, True] * (bool in kinds)]:
            if value != field.default and key != "carrier":
                yield {key: value}


def _text(*values) -> str:
    return " ".join(v if isinstance(v, str) else json.dumps(v, default=_options) for v in values)


def _options(receiver) -> dict:
    return receiver.model_dump(exclude_defaults=True)


@cache
def _link(text: str) -> Link:
    return Link(LinkSpec.parse({"symbols": 600} | json.loads(text)))


def _samples(link: dict, _shift: float) -> Figures:
    """A weighted sum that changes with any sample, and the samples' size."""
    found = []
    for trial in range(2):
        x = _link(_text(link)).burst(trial).received(10).ravel()
        total = (x @ np.exp(1j * np.arange(len(x)) ** 2)).real / len(x) ** 0.5
        found.append({"sum": round(total, 7), "size": round(float(np.abs(x).mean()), 7)})
    return found


def _received(link: dict, snr_db: float, receiver, wanted, shift: float) -> Figures:
    batch = Batch(_link(_text(link)), 0, range(2), (Job(receiver, snr_db + shift),))
    found = []
    for record in run_batch(batch)[0].records:
        named = {name: float(np.mean(record[name])) for name in record.dtype.names}
        for name in named.keys() & {"isi", "channel_error", "channel_bound"}:
            named[f"{name}_db"] = 10 * math.log10(max(named[name], 1e-6))
        kept = [key for key in ("bits", "status", *TOLERANCES) if key in named and wanted(key)]
        found.append({key: round(named[key], 4) for key in kept if math.isfinite(named[key])})
    return found
