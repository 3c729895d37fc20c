"""`blindcomm list` and `blindcomm schema`, which say what a scenario may hold."""

import json
import textwrap
from typing import Annotated, Any

import typer

from blindcomm.cli.plugins import Plugins, load_plugins
from blindcomm.inputs.errors import InputError, unknown


def list_names(
    name: Annotated[str | None, typer.Argument(help="One to describe, with its options.")] = None,
    plugins: Plugins = None,
) -> None:
    """List receivers, channels, modulations and shipped scenarios."""
    from blindcomm.link.channels.registry import CHANNELS
    from blindcomm.link.interferers import INTERFERERS
    from blindcomm.link.modulations import ALPHABETS, LAWS
    from blindcomm.receivers.catalog import (
        REGISTERED,
        TUTORIAL_METHODS,
        receiver_groups,
        receiver_types,
    )
    from blindcomm.receivers.plugins.loading import entry_points
    from blindcomm.receivers.registry import receiver_type
    from blindcomm.scenario.model import Scenario
    from blindcomm.scenario.schema import headline
    from blindcomm.scenario.shipped import shipped_scenarios, summary

    receivers, scenarios = receiver_types(), shipped_scenarios()
    load_plugins(plugins)
    own = {n: f"From {entry.value}" for n, entry in entry_points().items()}
    own |= {n: headline(kind) for n, kind in REGISTERED.items()}
    if name is None:
        print("Receivers. The six main methods of Kofidis's tutorial are:")
        print(f"  {', '.join(TUTORIAL_METHODS)}\n")
        for title, group in receiver_groups().items():
            _section(title, {n: headline(kind) for n, kind in group.items()})
        if own:
            _section("Your own receivers", own)
        _section("Channels", {n: headline(channel) for n, channel in CHANNELS.items()})
        _section("Modulations", {"alphabets": ", ".join(ALPHABETS), "no alphabet": ", ".join(LAWS)})
        _section("Shipped scenarios", {n: summary(file) for n, file in scenarios.items()})
        print(
            "`blindcomm list NAME` describes one, and `blindcomm list scenario` a scenario's keys."
        )
        return
    sections = {
        key: Scenario.model_fields[key].default
        for key in ("sources", "pulse", "impairments", "pilots", "noise")
    }
    models: dict[str, Any] = {key: type(default) for key, default in sections.items()}
    models |= {"scenario": Scenario, **INTERFERERS, **CHANNELS, **receivers}
    if name.lower() in models:
        _describe(models[name.lower()])
    elif name.lower() in own:
        _describe(receiver_type(name))
    elif name in scenarios:
        print(scenarios[name].read_text(encoding="utf-8"), end="")
    else:
        _describe_modulation(name, [*models, *own, *scenarios, *ALPHABETS, *LAWS])


def _section(title: str, entries: dict[str, str]) -> None:
    print(title)
    width = max(map(len, entries), default=0) + 4
    for name, text in entries.items():
        start = f"  {name}".ljust(width)
        print(
            textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * width) or start
        )
    print()


def _describe(model: Any) -> None:
    from blindcomm.scenario.manual import entries, prose

    print(prose(model), end="\n\n")
    options = {}
    for key, values, default, meaning in entries(model):
        notes = [meaning, values and f"({values})", default and f"[{default}]"]
        options[key] = " ".join(filter(None, notes))
    _section("Options, with defaults in brackets" if options else "No options", options)


def _describe_modulation(name: str, valid: list[str]) -> None:
    from blindcomm.link.modulations import make_alphabet, parse_modulation

    try:
        alphabet = make_alphabet(parse_modulation(name))
    except InputError:
        raise InputError(unknown("name", name, valid)) from None
    print(f"{alphabet.name}: unit power, {alphabet.bits} bit(s), kurtosis {alphabet.kurtosis:.3g}")
    for label, point in enumerate(alphabet.points):
        print(f"  {label:0{alphabet.bits}b}  {point:+.4f}")


def schema(plugins: Plugins = None) -> None:
    """Print the scenario's JSON Schema, for completion in an editor."""
    from blindcomm.scenario.schema import scenario_schema

    load_plugins(plugins)
    print(json.dumps(scenario_schema(), indent=1))
