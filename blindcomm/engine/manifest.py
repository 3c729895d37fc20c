"""What a store says of its run, and whether a new run may go on from it."""

import json
from typing import Any

from blindcomm.engine.cells import Row
from blindcomm.engine.libraries import fingerprint, library_versions
from blindcomm.engine.revisions import is_current
from blindcomm.inputs.errors import InputError
from blindcomm.inputs.numbers import rounded
from blindcomm.receivers.plugins.loading import plugin_file
from blindcomm.results.store import Store
from blindcomm.scenario.nested import differences
from blindcomm.scenario.plan import Plan

_WAY_BACK = "`blindcomm report DIR --earlier 1` draws them, and `load_results` takes earlier=1"
_WAY_OUT = "Pass --fresh to discard them, or choose another folder with --out"


def make_manifest(plan: Plan, rows: list[Row]) -> dict[str, Any]:
    """All that is needed to read the store without this release's scenario model.

    A row's `trials` is the most that it may use, and is final once it has a `stopped_by`.
    """
    groups = {row.group.index: row.group for row in rows}
    links = {row.point: row.group.index for row in rows}
    return {
        "scenario": plan.document,
        "noise_axis": plan.noise_axis,
        "versions": library_versions(),
        "links": [groups[index].description for index in sorted(groups)],
        "points": [
            {"snr_db": p.snr_db, "ebn0_db": p.ebn0_db, "values": p.values, "link": links[index]}
            for index, p in enumerate(plan.points)
        ],
        "rows": [
            {
                "receiver": row.label,
                "point": row.point,
                "cell": row.cell.key,
                "blind": row.cell.job.receiver.blind,
                "semi_blind": row.cell.job.receiver.uses_pilots,
                "acquires": row.cell.job.receiver.acquires,
                "plugin": plugin_file(row.cell.job.receiver),
                "fading": row.group.scenario.channel.random,
                "trials": row.stopper.most,
                "stopped_by": row.stopper.stopped_by,
            }
            for row in rows
        ],
    }


def resume(store: Store, plan: Plan, rows: list[Row]) -> list[str]:
    """Point each row at the stored trials that it may go on from; returns notices for the user.

    Trials of another revision stay under their key, and the row gets a new one beside it. A store
    of another link is refused.
    """
    old, codes = store.manifest(), store.codes()
    if not codes:
        return []
    new, own_keys = make_manifest(plan, rows), {row.cell.key for row in rows}
    old = old or new  # a repaired store may have lost it
    if own_keys.isdisjoint(codes) and _links(old).isdisjoint(_links(new)):
        changes = min((differences(old["links"][0], link) for link in new["links"]), key=len)
        raise InputError(f"it holds results of another link: {'; '.join(changes[:5])}. {_WAY_OUT}")
    outdated = set()
    for cell in {row.cell for row in rows if row.cell.key in codes}:
        if not is_current(codes[cell.key], cell.code, cell.job.receiver.name):
            cell.key = f"{cell.key}-{fingerprint(cell.code)}"
            outdated |= set() if cell.key in codes else {cell}
    notices = []
    if labels := [row.label for row in rows if row.cell in outdated]:
        notices.append(
            f"The stored trials of {', '.join(dict.fromkeys(labels))} come from another version of "
            f"the code or of NumPy, whose results may differ, so {len(labels)} row(s) are computed "
            f"anew. The earlier trials stay in the store: {_WAY_BACK}."
        )
    left_out = {row["cell"].partition("-")[0] for row in old["rows"] if row["cell"] in codes}
    if left_out := left_out - own_keys:
        changes = differences(old["scenario"], new["scenario"])
        changes = differences(old["scenario"], _pruned(new["scenario"], old["scenario"])) or changes
        notices.append(
            f"The scenario has changed: {'; '.join(changes[:5])}. {len(left_out)} earlier row(s) "
            "leave the table; their trials stay in the store, and come back with the earlier "
            "scenario."
        )
    return notices


def _links(manifest: dict[str, Any]) -> set[str]:
    """Each link as text with round numbers, since earlier releases stored them as they came."""
    links = json.loads(json.dumps(manifest["links"]), parse_float=lambda x: rounded(float(x)))
    return {json.dumps(link, sort_keys=True) for link in links}


def _pruned(new: Any, old: Any) -> Any:
    """`new` without the keys that `old` lacks, most of which a later release has added."""
    if not (isinstance(new, dict) and isinstance(old, dict)):
        return new
    return {key: _pruned(value, old[key]) for key, value in new.items() if key in old}
