"""The summary's lines on risk: what is allowed, what is run, and what another method would save."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from polyocp.problem.risk.bounds import AUTO, CALIBRATED


def risk_lines(
    constraints: list[dict[str, Any]], record: dict[str, Any]
) -> Iterator[tuple[str, str]]:
    """`record` is what verification measured, and empty without it."""
    entries = record.get("constraints", [])
    for place, entry in enumerate(entry for entry in entries if entry["states"]):
        yield "" if place else "Risk", f"{entry['label']}: {_allowed(entry)}, {_run(entry)}"
    reasons: dict[tuple[str, str], list[str]] = {}
    for entry in constraints:
        if entry["method"] in (AUTO, CALIBRATED):
            reasons.setdefault((entry["method"], entry["reason"]), []).append(entry["label"])
    for place, ((method, reason), labels) in enumerate(reasons.items()):
        yield "" if place else "Method", f"{_listed(labels)}: {method} takes {reason}"
    if saving := record.get("auto"):
        yield "Saving", _saving(saving)
    if loose := [e["label"] for e in entries if e["method"] == AUTO and e.get("is_far")]:
        yield "Saving", f'method="calibrated" would use more of the risk of {_listed(loose)}'


def _percent(probability: float) -> str:
    return "under 0.0001%" if probability < 1e-6 else f"{100 * probability:.3g}%"


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")


def _allowed(entry: dict[str, Any]) -> str:
    text = f"{100 * entry['risk']:.3g}% allowed" + " over all steps" * entry["joint"]
    if entry["share"] < entry["risk"]:
        text += f" ({100 * entry['share']:.3g}% where tight)"
    return text


def _run(entry: dict[str, Any]) -> str:
    if entry["yields"] and not entry["at_x0"]:  # at states that were sought out to strain it
        return "not tight at x0; it is soft, and gives way from states further out"
    if entry["run"] is None:
        return "and two moments do not tell the risk run"
    text = f"{_percent(entry['run'])} run" + " at most" * entry["is_sum"]
    if entry["yields"]:
        text += ", as it is soft and gives way"
    if entry["states"] > 1:
        text += f"; the worst from {entry['states']} states is {_percent(entry['worst'])}"
    elif not entry["at_x0"]:
        text += ", from another state than x0"
    return text


def _saving(saving: dict[str, Any]) -> str:
    labels, before, cost = _listed(saving["labels"]), saving["before"], saving["cost"]
    if cost is None or cost >= before:
        return f'method="auto" would save nothing on {labels}; "calibrated" may'
    share = f" ({(before - cost) / before:.1%} less)" if cost >= 0 else ""
    where = ", from a state where it is tight" if saving["state"] else ""
    return f'method="auto" on {labels} would cost {cost:,.6g}, not {before:,.6g}{share}{where}'
