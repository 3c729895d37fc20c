"""Writes the pages and the schema under docs/ that come from the code. A test checks them."""

import inspect
import json
import textwrap
from pathlib import Path

from blindcomm.inputs.options import Options
from blindcomm.link.channels.registry import CHANNELS
from blindcomm.link.impairments import Impairments
from blindcomm.link.interferers import INTERFERERS
from blindcomm.link.modulations import ALPHABETS, LAWS
from blindcomm.link.noise import Noise
from blindcomm.link.pulse import Pulse
from blindcomm.link.sources import Pilots, Source
from blindcomm.receivers.catalog import TUTORIAL_METHODS, receiver_groups
from blindcomm.receivers.contract import Receiver
from blindcomm.scenario.axes import MAX_POINTS, Steps
from blindcomm.scenario.manual import entries, prose
from blindcomm.scenario.model import Scenario, StopRule
from blindcomm.scenario.schema import headline, scenario_schema
from blindcomm.scenario.shipped import shipped_scenarios, summary
from scripts.manual.formulas import typeset

DOCS = Path(__file__).parents[1] / "docs"

_NOTICE = "<!-- Written by scripts/generate_docs.py from the code. Edit the docstrings. -->"
_SCENARIO = """\
A scenario describes a simulation: the link, the values to sweep, and the receivers to compare. You
write it as a YAML file, or as a dict in Python. This page lists every key.
[Describing a link](links.md) explains the models behind them, with examples.

Only `receivers` is required. Where you need no options, a bare name will do for a channel, a
modulation or a receiver, and a list of names for the receivers or the sources. A scenario is plain
data and never names code to import, so running one executes none of its author's code.

For completion and checking in an editor, run `blindcomm schema > scenario.schema.json` and start
the scenario with the line `# yaml-language-server: $schema=scenario.schema.json`.
[scenario.schema.json](scenario.schema.json) is a copy of that file."""
_SWEEP = f"""\
Each key under `sweep` is an axis, and every combination of the axes' values is simulated, up to
{MAX_POINTS:,} points. The noise axis is `snr_db` or `ebn0_db`, where `.inf` means no noise. If you
give neither, `snr_db` runs from 0 to 20 in steps of 2. Any other field of the scenario becomes an
axis when you name it by its dotted path. An axis is a list of values, or a range with the keys
below.

```yaml
sweep:
  ebn0_db: {{start: 0, stop: 8, step: 4}}
  symbols: [500, 2000]
  receivers.cma.taps: [5, 11]
receivers: [cma, mmse]
```"""
_RECEIVERS = """\
This page gives each receiver's method, equation and options, and `blindcomm list NAME` prints the
same entry in a terminal. Every receiver runs with no options given. To find the one that suits your
link, read [Choosing a receiver](choosing.md) first.

A *blind* receiver gets only the samples, `sps`, the number of sources and their alphabets. A
*semi-blind* one is also told the pilots, and a *reference* the channel or training symbols. A
receiver marked "one source" returns a single source however many there are."""
_NOTATION = r"""The equations share the notation of [the signal model](concepts.md#the-model):

| Symbol | Meaning |
| --- | --- |
| $a$, $x$, $y$ | The symbols sent, the samples received, and the receiver's output |
| $u$, $z$ | The regressor, of the last `taps` samples of each sensor; the same, whitened |
| $h$, $H$ | The channel's response, and its block-Toeplitz matrix |
| $g$ or $w$, $G$ | One filter, and a matrix with a filter for each output |
| $\operatorname{E}$, $\operatorname{cum}$ | The mean, and the fourth-order cumulant |
| $\operatorname{conj}(u)$ or $u^{\ast}$, $u^{\mathsf{H}}$ | Conjugate; conjugate transpose |

A word in an equation, such as $\operatorname{step}$, is the option of that name. The examples
assume `import numpy as np`."""


def generated() -> dict[str, str]:
    """The text of each file, by its name."""
    return {
        "scenario.md": _page("Scenario reference", _scenario_parts()),
        "receivers.md": _page("Receiver reference", _receiver_parts()),
        "scenario.schema.json": json.dumps(scenario_schema(), separators=(",", ":")) + "\n",
    }


def _page(title: str, parts: list[str]) -> str:
    return "\n\n".join(filter(None, [_NOTICE, f"# {title}", *parts])) + "\n"


def _scenario_parts() -> list[str]:
    alphabets, laws = (", ".join(f"`{name}`" for name in names) for names in (ALPHABETS, LAWS))
    modulations = (
        f"The modulations, all of unit power, are {alphabets}. Letter case and a hyphen do not "
        f"matter. Sources with no alphabet are {laws}."
    )
    parts = [_SCENARIO, "## Top level", _options(Scenario), "## sweep", _SWEEP, _options(Steps)]
    parts += ["## trials", *_section(StopRule), "## sources", *_section(Source), modulations]
    parts += ["## pulse", *_section(Pulse), "## impairments", *_section(Impairments)]
    parts += ["## pilots", *_section(Pilots), "## noise", *_section(Noise), "## interference"]
    for name, interferer in INTERFERERS.items():
        parts += [f"### {name}", *_section(interferer)]
    parts.append("## channel")
    for name, channel in CHANNELS.items():
        parts += [f"### {name}", *_section(channel)]
    parts += ["## receivers", "See the [receiver reference](receivers.md).", "## Shipped scenarios"]
    shipped = [[f"`{name}`", _text(summary(file))] for name, file in shipped_scenarios().items()]
    return [*parts, _table(["Name", "Shows"], shipped)]


def _receiver_parts() -> list[str]:
    six = ", ".join(f"[`{name}`](#{name})" for name in TUTORIAL_METHODS)
    main_methods = f"The six main methods of [Kofidis's tutorial](tutorial.md) are {six}."
    parts = [_RECEIVERS, main_methods, _NOTATION]
    for title, group in receiver_groups().items():
        index = [[f"[`{n}`](#{n})", _role(k), _text(headline(k))] for n, k in group.items()]
        parts += [f"## {title}", _table(["Name", "Kind", "Method"], index)]
        for name, kind in group.items():
            parts += [f"### {name}", *_section(kind, _source(kind)), _example(kind)]
    return parts


def _role(kind: type[Receiver]) -> str:
    if not kind.blind:
        return "reference"
    return "semi-" * kind.uses_pilots + "blind" + ", one source" * kind.single_output


def _section(model: type[Options], source: str = "") -> list[str]:
    """Any `source` follows the first paragraph after the title, which has the equation."""
    text = prose(model)
    paragraphs = [typeset(paragraph, text) for paragraph in text.split("\n\n")]
    return [*paragraphs[:2], source, *paragraphs[2:], _options(model)]


def _source(kind: type[Receiver]) -> str:
    """The plain functions of a published algorithm, as they stand in their files."""
    functions = [getattr(one, "py_func", one) for one in getattr(kind, "algorithm", ())]
    if not functions:
        return ""
    files = dict.fromkeys(f"`{one.__module__.replace('.', '/')}.py`" for one in functions)
    code = "\n\n".join(textwrap.dedent(inspect.getsource(one)) for one in functions)
    return (
        f"As published, in {' and '.join(files)}:\n\n"
        f"<!-- not run: it is the package's own source -->\n```python\n{code}```"
    )


def _example(kind: type) -> str:
    """It runs as a doctest where it is written."""
    _, prompt, rest = (inspect.getdoc(kind) or "").partition(">>>")
    return prompt and f"```pycon\n{prompt}{rest}\n```"


def _options(model: type[Options]) -> str:
    rows = [[f"`{e.key}`", e.values, e.default, _text(e.meaning)] for e in entries(model)]
    return _table(["Key", "Values", "Default", "Meaning"], rows) if rows else ""


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |" for line in lines)


def _text(text: str) -> str:
    """For a table's cell, or other text that must stay on one line."""
    return typeset(text, display=False)


if __name__ == "__main__":
    for file_name, content in generated().items():
        (DOCS / file_name).write_text(content, encoding="utf-8", newline="\n")
