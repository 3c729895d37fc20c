"""report.html, and the view of results in a notebook. Neither needs a network."""

import base64
import hashlib
import math
import shlex
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from blindcomm.drawing.axes import colour
from blindcomm.report import sketches
from blindcomm.report.chart_data import chart_data
from blindcomm.report.description import link_words, receiver_words
from blindcomm.report.figures import render
from blindcomm.report.finding import finding
from blindcomm.report.quantities import BER, QUANTITIES, SINR, few_errors, figure_kinds
from blindcomm.results.comparison import MOST_PANELS, Comparison
from blindcomm.results.ranking import TARGET_BER, Ranking
from blindcomm.results.selected_trials import first_bursts, worst_trials
from blindcomm.results.stored import SCENARIO_FILE, StoredRun, scenario_text
from blindcomm.results.wording import NOISE_NAMES, duration_text, value_text

_MOST_ROWS = 300
_MOST_FINDINGS = 3
_NOTEBOOK_ROWS = 12
_NOTEBOOK_DPI = 110
_COLUMNS = (
    *("trials", "bit_errors", "ber", "ber_low", "ber_high", "ser", "gmi", "isi_db", "sinr_db"),
    *("channel_nmse_db", "channel_crb_db", "lost", "not_converged", "diverged", "failed"),
    *("reduced", "stopped_by", "point"),
)
_SCRIPTS = ("chart.js", "page.js")


def page(comparison: Comparison, pictures: Mapping[str, bytes], target: float = TARGET_BER) -> str:
    """The whole report. `pictures` holds a PNG of each kind of figure, for use without scripts."""
    kinds = dict.fromkeys([_main_kind(comparison), *figure_kinds(comparison)])
    table = comparison.table
    quantities = [QUANTITIES[k] for k in kinds if table[QUANTITIES[k].column].notna().any()]
    folder = Path(__file__).with_name("templates")
    script = "".join((folder / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    template = _templates().get_template("page.html")
    return template.render(
        _shared(comparison, pictures, target, _MOST_ROWS),
        figures=[(quantity, chart_data(comparison, quantity)) for quantity in quantities],
        few_errors=table["bits"].any() and few_errors(table),
        receivers=receiver_words(comparison),
        bursts=first_bursts(comparison),
        worst=worst_trials(comparison),
        runs=[
            (name, run, scenario_text(run.scenario), _command(run))
            for name, run in zip(comparison.names, comparison.runs, strict=True)
        ],
        script=script,
        # The browser runs this script and no other, whatever a label holds.
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def notebook_view(comparison: Comparison) -> str:
    """The link, the finding, the main figure, the ranking and the ends of the table."""
    kind = _main_kind(comparison)
    pictures = {kind: render(comparison, kind, dpi=_NOTEBOOK_DPI)}
    shared = _shared(comparison, pictures, TARGET_BER, _NOTEBOOK_ROWS)
    return _templates().get_template("notebook.html").render(shared)


def _main_kind(comparison: Comparison) -> str:
    return (BER if comparison.table["bits"].any() else SINR).kind


def _shared(
    comparison: Comparison, pictures: Mapping[str, bytes], target: float, rows: int
) -> dict[str, Any]:
    panels = comparison.panels[:MOST_PANELS] if len(comparison.table) else []
    axes = dict.fromkeys([*comparison.varying, comparison.noise])
    table = comparison.table[["label", *axes, *_COLUMNS]].dropna(axis="columns", how="all")
    if len(table):
        groups = comparison.table.groupby("label", sort=False)
        names = {label: label + comparison.note(own) for label, own in groups}
        table = table.assign(label=table["label"].map(names)).rename(columns={"label": "receiver"})
    rankings = [Ranking(comparison, panel, target) for panel in panels]
    links = [link_words(run) for run in comparison.runs]
    return {
        "comparison": comparison,
        "noise": NOISE_NAMES[comparison.noise],
        "target": target,
        "links": list(zip(comparison.names, links, strict=True)),
        "findings": [
            (ranking.panel.title, finding(comparison, ranking, target))
            for ranking in rankings[:_MOST_FINDINGS]
        ],
        "rankings": rankings,
        "pictures": {kind: base64.b64encode(data).decode() for kind, data in pictures.items()},
        "table": table.to_html(
            index=False, border=0, max_rows=rows, na_rep="", float_format="{:.3g}".format
        ),
    }


def _command(run: StoredRun) -> str:
    folder = run.folder or Path("DIR")
    again = f"{folder.absolute() if folder.name in ('', '..') else folder}-again"
    words = ["blindcomm", "run", str(folder / SCENARIO_FILE), "--out", again]
    return shlex.join([*words, *run.plugin_arguments()])


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("blindcomm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"duration": duration_text, "value": value_text}
    environment.tests["nan"] = math.isnan
    environment.globals |= {"sketch": sketches, "colour": colour, "most_in_grid": MOST_PANELS}
    return environment
