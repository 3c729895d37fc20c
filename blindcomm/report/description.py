"""A run in words: its link, the blocks of its diagram, and what each curve's receiver is."""

import inspect
import re
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from blindcomm.inputs.errors import InputError
from blindcomm.link.alphabet import Alphabet
from blindcomm.link.impairments import Impairments
from blindcomm.link.interferers import Tone
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.catalog import receiver_types
from blindcomm.receivers.common.published import variant
from blindcomm.receivers.contract import Receiver
from blindcomm.report.style import thinned
from blindcomm.results.comparison import Comparison
from blindcomm.results.stored import StoredRun, receiver_options
from blindcomm.results.table import axis_names
from blindcomm.results.wording import NOISE_NAMES, counted, listed, shortened, value_text

_NO_FAULTS = Impairments()
_MOST_CHOICES = 3
_MOST_VALUES = 6
_CHANNELS = {
    "fir": "fixed",
    "rayleigh": "Rayleigh fading",
    "rician": "Rician fading",
    "array": "linear-array",
    "mixing": "random mixing",
    "two-layer": "nonlinear two-layer",
    "dual-polarization": "dual-polarization fibre",
}
_NOISES = {"white": "white Gaussian", "coloured": "coloured Gaussian"}
_FAULTS = {
    "backoff_db": "an amplifier backed off by {:g} dB",
    "timing_offset": "a timing offset of {:g} symbols",
    "carrier_offset": "a carrier offset of {:g} of the symbol rate",
    "phase_noise": "phase noise of linewidth {:g}",
    "iq_gain_db": "an IQ gain error of {:g} dB",
    "iq_phase_deg": "an IQ phase error of {:g}°",
    "distortion": "saturation of strength {:g}",
    "adc_bits": "{}-bit converters",
}
_SWEPT = "swept"


class LinkWords(NamedTuple):
    sentences: str
    blocks: list[tuple[str, str]]
    """The title and text of each block, from the sources to the receivers."""


def link_words(run: StoredRun) -> LinkWords:
    """Where the sweep changes the link, each part names the forms that it takes."""
    links = run.manifest["links"]
    try:
        specs = [
            LinkSpec.parse({key: value for key, value in link.items() if key != "settle"})
            for link in [*links[thinned(len(links))], links[-1]]
        ]
    except InputError:
        return LinkWords("This release cannot read the link; the scenario below gives it.", [])

    def words(part: Callable[[LinkSpec], str], many: str) -> str:
        """One phrase, a few as alternatives, or else `many`."""
        found = [phrase for phrase in dict.fromkeys(map(part, specs)) if phrase]
        return many if len(found) > _MOST_CHOICES else listed(found, "or")

    sources, channel = words(_sources, "various sources"), words(_channel, "various channels")
    noise = words(_noise, "various noise and interference")
    symbols = _span([link["symbols"] for link in links], "{:,}".format)
    sensors = words(lambda spec: counted(spec.sensors, "sensor"), "various numbers of sensors")
    sampling = words(lambda spec: f"{counted(spec.sps, 'sample')} a symbol", "various sample rates")
    verb = (
        "sends"
        if sources.startswith("one ") and all(len(spec.each_source) == 1 for spec in specs)
        else "send"
    )
    sentences = [
        f"{sources} {verb} bursts of {symbols} symbols over {channel} to {sensors}, "
        f"at {sampling}, in {noise}."
    ]
    blocks = [("Sources", sources), ("Channel", channel), ("Noise", noise)]
    if pilots := words(_pilots, "set by the sweep"):
        sentences.append(f"The pilots are {pilots}.")
    if faults := words(_faults, "impairments that the sweep sets"):
        sentences.append(f"The radios have {faults}.")
    if len(run.table):
        sentences.append(_sweep(run))
    blocks += [
        ("Sampling", f"{sensors}, {sampling}" + ", with impairments" * bool(faults)),
        ("Receivers", _receivers(run.table)),
    ]
    text = " ".join(sentences)
    return LinkWords(text[0].upper() + text[1:], [block for block in blocks if block[1]])


def _span(values: list[float], text: Callable[[float], str]) -> str:
    low, high = min(values), max(values)
    return text(low) if low == high else f"{text(low)} to {text(high)}"


def _alphabet(alphabet: Alphabet) -> str:
    """'16qam' becomes '16-QAM'."""
    if not alphabet.discrete:
        return alphabet.name if alphabet.name == "uniform" else alphabet.name.capitalize()
    if not re.fullmatch(r"(\d+|[bq])(a?psk|qam|pam)", alphabet.name):
        return f"{len(alphabet.points)}-point"
    return re.sub(r"^(\d+)", r"\1-", alphabet.name.upper())


def _sources(spec: LinkSpec) -> str:
    kinds = Counter(
        (_alphabet(alphabet), f" (shaped to {alphabet.entropy:.4g} bits)" * alphabet.shaped)
        for alphabet in spec.alphabets
    )
    return listed([counted(n, f"{name} source") + shape for (name, shape), n in kinds.items()])


def _channel(spec: LinkSpec) -> str:
    channel, paths = spec.channel, len(spec.delays)
    if channel.name == "awgn":
        return "an ideal channel"
    name = str(getattr(channel, "profile", channel.name))
    name = name.upper() if re.fullmatch(r"tdl-.|e..", name) else name.title()
    text = f"a {_CHANNELS[channel.name]}" if channel.name in _CHANNELS else f"the {name}"
    text += " channel" + f" of {paths} paths" * (paths > 1)
    if doppler := channel.doppler_per_symbol:
        text += f" that moves (Doppler {doppler:.3g} of the symbol rate)"
    return text


def _noise(spec: LinkSpec) -> str:
    others = [
        f"{'a tone' if isinstance(one, Tone) else 'a co-channel source'} at {one.sir_db:g} dB SIR"
        for one in spec.interference
    ]
    noise = f"{_NOISES.get(spec.noise.type, spec.noise.type)} noise"
    return noise + f" with {listed(others)}" * bool(others)


def _pilots(spec: LinkSpec) -> str:
    first, every = spec.pilots.first, spec.pilots.every
    return listed(
        [f"the first {first:,} symbols"] * bool(first) + [f"one symbol in {every}"] * bool(every)
    )


def _faults(spec: LinkSpec) -> str:
    given = [(key, value) for key, value in spec.impairments if value != getattr(_NO_FAULTS, key)]
    return listed([_FAULTS.get(key, key + " {}").format(value) for key, value in given])


def _sweep(run: StoredRun) -> str:
    noise, table = run.manifest["noise_axis"], run.table
    parts = [f"the {NOISE_NAMES[noise]} is {_span(table[noise].tolist(), value_text)} dB"]
    for axis in axis_names(run.manifest):
        values = [value_text(value) for value in table[axis].drop_duplicates().tolist()]
        many = f"{values[0]} to {values[-1]}, in {len(values)} values"
        parts.append(f"{axis} is {many if len(values) > _MOST_VALUES else listed(values, 'or')}")
    trials = _span(table["trials"].tolist(), "{:,}".format)
    return f"Each point has {trials} burst{'s' * (trials != '1')}; {'; '.join(parts)}."


def _receivers(table: pd.DataFrame) -> str:
    rows = table.drop_duplicates("receiver")
    semi = int(rows["semi_blind"].sum())
    blind = int((rows["blind"] & ~rows["semi_blind"]).sum())
    told = len(rows) - semi - blind
    parts = [f"{blind} blind"] * bool(blind) + [f"{semi} semi-blind"] * bool(semi)
    return ", ".join(parts + [f"{told} reference{'s' * (told > 1)}"] * bool(told))


class ReceiverWords(NamedTuple):
    label: str
    note: str
    options: str
    """Its type, and the options that are not at their defaults."""
    sentences: list[str]
    """Names of options and receivers stand between backticks."""


def receiver_words(comparison: Comparison) -> list[ReceiverWords]:
    """From the store and the built-in receivers' docstrings. No plug-in is loaded for this."""
    found = []
    for label, rows in comparison.table.groupby("label", sort=False):
        run, receiver = comparison.runs[rows["run"].iloc[0]], rows["receiver"].iloc[0]
        each = [receiver_options(run, receiver, point) for point in rows["point"]]
        options = {
            key: value if all(other.get(key) == value for other in each) else _SWEPT
            for key, value in each[0].items()
        }
        kind = receiver_types().get(str(options["type"]))
        sentences = _built_in(kind, options) if kind else [_own(rows, options)]
        if reduced := int(rows["reduced"].sum()):
            sentences.append(
                f"On {reduced:,} of {rows['trials'].sum():,} bursts the trellis had more states "
                "than `states` allows, and only the likeliest were kept. The exact search may do "
                "better, so this curve is no strict bound."
            )
        found.append(ReceiverWords(label, comparison.note(rows), _given(kind, options), sentences))
    return found


def _built_in(kind: type[Receiver], options: dict[str, Any]) -> list[str]:
    summary, *paragraphs = (" ".join(p.split()) for p in (inspect.getdoc(kind) or "").split("\n\n"))
    sentences = [summary]
    if kind.uses_pilots or not kind.blind:
        told = [text for text in paragraphs if " told " in text and ">>>" not in text]
        sentences += told or ["It is told the pilots, and nothing else."] * kind.uses_pilots
    if default := variant(kind, False):
        if "textbook" not in options:
            default = "An earlier release ran it, in a default form that may add to the paper's."
        elif options["textbook"] == _SWEPT:
            default += " Where the sweep sets `textbook`, nothing is added."
        sentences.append(variant(kind, True) if options.get("textbook") is True else default)
    return sentences


def _own(rows: pd.DataFrame, options: dict[str, Any]) -> str:
    if options["type"] == _SWEPT:
        return "Its type is an axis of the sweep."
    if rows["semi_blind"].any():
        return "Not a built-in receiver. It is told the pilots."
    told = " It is told the sent symbols, the channel and the noise level."
    return "Not a built-in receiver." + told * (not rows["blind"].all())


def _given(kind: type[Receiver] | None, options: dict[str, Any]) -> str:
    fields = kind.model_fields if kind else {}
    return ", ".join(
        f"{key}: {shortened(str(value).lower() if isinstance(value, bool) else str(value), 41)}"
        for key, value in options.items()
        if key not in fields or value not in (None, fields[key].default, {}, [])
    )
