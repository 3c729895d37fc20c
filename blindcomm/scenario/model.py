"""The keys of a scenario, validated."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from blindcomm.inputs.errors import FieldError, InputError, shown, under, unknown
from blindcomm.inputs.options import Options, write_typed
from blindcomm.link.spec import LinkSpec
from blindcomm.receivers.contract import Layout, Receiver
from blindcomm.receivers.references.base import Reference
from blindcomm.receivers.registry import make_receiver
from blindcomm.scoring.alignment import scored_window
from blindcomm.scoring.metrics import DEFAULT_METRICS, METRICS

MAX_RECEIVERS = 100
MAX_TRIALS = 10**9
MAX_LABEL = 200

_METRIC_NAMES = ("default", *METRICS)
_MetricName: Any = Literal[_METRIC_NAMES]

# Keys that are often put at the top by mistake.
_PLACES = {
    "snr_db": "`sweep`",
    "ebn0_db": "`sweep`",
    "modulation": "`sources`",
    "entropy": "`sources`",
    "probabilities": "`sources`",
    "rolloff": "`pulse`",
    "sensors": "`channel`",
    "taps": "`channel` or a receiver's label",
}


class StopRule(Options):
    """Runs each point until its BER is known well enough."""

    min: int = Field(20, ge=1, le=MAX_TRIALS)
    """Trials before the first look."""
    max: int = Field(10_000, ge=1, le=MAX_TRIALS)
    """Trials after which a point ends in any case."""
    precision: float = Field(0.1, gt=0, lt=10)
    """A point ends when half its 95% interval is within this fraction of its BER."""


def _parse_trials(given: Any) -> int | StopRule:
    if not isinstance(given, Mapping):
        try:
            return StopRule.parse({"max": given}).max
        except FieldError as error:
            raise InputError(error.reason) from None
    rule = StopRule.parse(given)
    if rule.min <= rule.max:
        return rule
    if "min" in given and "max" in given:
        raise FieldError(("min",), f"should be at most max, {rule.max}, got {rule.min}")
    bound = rule.min if "min" in given else rule.max
    return rule.model_copy(update={"min": bound, "max": bound})


def _write_trials(trials: int | StopRule) -> Any:
    return trials if isinstance(trials, int) else trials.model_dump()


def _parse_metrics(given: Any) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"expected a list of metrics, such as [ber, isi], got {shown(given)}")
    for index, name in enumerate(names):
        if not isinstance(name, str) or name.lower() not in _METRIC_NAMES:
            raise FieldError((index,), unknown("metric", name, _METRIC_NAMES))
    return tuple(dict.fromkeys(name.lower() for name in names))


def _parse_receivers(given: Any) -> dict[str, Receiver]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"expected labels with their options, as `cma: {{}}`, got {shown(given)}")
    if len(given) > MAX_RECEIVERS:
        raise InputError(f"the limit is {MAX_RECEIVERS} receivers, got {len(given)}")
    receivers = {}
    for label, entry in given.items():
        if not 0 < len(label.strip()) <= MAX_LABEL:
            raise FieldError((label,), f"a label has 1 to {MAX_LABEL} characters")
        if not isinstance(entry, Mapping):
            raise FieldError((label,), f"expected options, as {{taps: 11}}, got {shown(entry)}")
        options = {key: value for key, value in entry.items() if key != "type"}
        try:
            receivers[label] = make_receiver(entry.get("type", label), options)
        except FieldError as error:
            typed = "type" in entry and not error.path
            raise (error.under(label, "type") if typed else error.under(label)) from None
    return receivers


def _write_receivers(receivers: dict[str, Receiver]) -> dict[str, Any]:
    return {label: write_typed(receiver) for label, receiver in receivers.items()}


class Scenario(LinkSpec):
    """A scenario with one value for each axis but the SNR."""

    name: str = Field("scenario", min_length=1, max_length=MAX_LABEL, coerce_numbers_to_str=True)
    """Titles the figures and names the results folder. By default the file's stem."""
    settle: int = Field(0, ge=0)
    """Leading symbols of a burst that are not scored."""
    trials: Annotated[
        int | StopRule, PlainValidator(_parse_trials), PlainSerializer(_write_trials)
    ] = 100
    """Bursts at each point: a number, or a stop rule as {min, max, precision}."""
    metrics: Annotated[
        tuple[str, ...],
        PlainValidator(_parse_metrics, list[_MetricName] | _MetricName),
        PlainSerializer(list),
    ] = ("default",)
    """What is measured beside `ber`: any of `gmi`, `channel`, `isi`, `sinr`, `status`, `learning`.
    `default` is all of them. What is left out takes no time, and its columns are empty."""
    sweep: dict[str, Any] = Field(default_factory=dict)
    """`snr_db` or `ebn0_db`, and any other field by its dotted path. The axes form a grid."""
    receivers: Annotated[
        dict[str, Receiver], PlainValidator(_parse_receivers), PlainSerializer(_write_receivers)
    ]
    """Labels with their options. `type` defaults to the label."""

    @property
    def link(self) -> LinkSpec:
        return LinkSpec.model_construct(
            **{key: getattr(self, key) for key in LinkSpec.model_fields}
        )

    @property
    def bits_per_period(self) -> float:
        """Bits of information that all sources send in a symbol period."""
        return sum(alphabet.entropy for alphabet in self.alphabets)

    @property
    def measured(self) -> tuple[str, ...]:
        """The metrics in the order of their table, with `default` spelt out."""
        asked = {"ber", *self.metrics, *(DEFAULT_METRICS if "default" in self.metrics else ())}
        return tuple(name for name in METRICS if name in asked)

    @property
    def most_trials(self) -> int:
        return self.trials if isinstance(self.trials, int) else self.trials.max

    @model_validator(mode="before")
    @classmethod
    def _check_places(cls, given: Any) -> Any:
        for key, place in _PLACES.items():
            if isinstance(given, Mapping) and key in given:
                raise FieldError((key,), f"this key belongs under {place}")
        return given

    @model_validator(mode="after")
    def _check_scenario(self) -> Self:
        window = scored_window(self.symbols, self.settle)
        if len(window) < 2:
            raise FieldError(
                ("settle",),
                f"should be below {window.stop - 1} to leave symbols to score, got {self.settle}",
            )
        if self.pilots.first > window.stop - 2:
            raise FieldError(
                ("pilots", "first"),
                f"should be below {window.stop - 1} to leave symbols to score, "
                f"got {self.pilots.first}",
            )
        layout = Layout(self.sensors, self.samples, self.sps, self.alphabets, self.real)
        for label, receiver in self.receivers.items():
            if receiver.uses_pilots and not self.pilots.sent:
                raise FieldError(
                    ("receivers", label),
                    f"{receiver.name!r} needs pilots, but the link sends none; "
                    "add a line such as `pilots: {first: 16}`",
                )
            with under("receivers", label):
                receiver.check(layout)
                if isinstance(receiver, Reference):
                    receiver.check_link(self)
        return self


def spell_out(data: dict[str, Any]) -> dict[str, Any]:
    """Expand the short forms: a bare channel, modulation or receiver name, and empty options.

    >>> spell_out({"channel": "awgn", "receivers": ["cma"]})
    {'channel': {'type': 'awgn'}, 'receivers': {'cma': {}}}
    """
    data = dict(data)
    if isinstance(data.get("channel"), str):
        data["channel"] = {"type": data["channel"]}
    if isinstance(sources := data.get("sources"), str):
        data["sources"] = {"modulation": sources}
    elif isinstance(sources, list):
        data["sources"] = [{"modulation": s} if isinstance(s, str) else s for s in sources]
    receivers = data.get("receivers")
    receivers = [receivers] if isinstance(receivers, str) else receivers
    if isinstance(receivers, list) and all(isinstance(name, str) for name in receivers):
        receivers = dict.fromkeys(receivers)
    if isinstance(receivers, dict):
        data["receivers"] = {
            label: {} if entry is None else entry for label, entry in receivers.items()
        }
    if isinstance(data.get("noise"), str):
        data["noise"] = {"type": data["noise"]}
    for key in ("pulse", "impairments", "pilots", "noise", "interference", "sweep"):
        if key in data and data[key] is None:
            del data[key]
    return data
