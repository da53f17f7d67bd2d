"""Whether a log moves enough to show what each input does."""

from __future__ import annotations

import numpy as np

from polyocp.identification.errors import LogError
from polyocp.identification.fitting.ahead import Test
from polyocp.identification.fitting.records import Record, stacked
from polyocp.identification.fitting.regression import set_by_feedback_alone

# The least that a combination of the inputs must move, in units of their own deviations.
_INDEPENDENT = 0.03


def check(records: list[Record], names: tuple[str, ...], settable: int, where: str = "") -> None:
    """The first `settable` columns are inputs, and not measured disturbances."""
    table, nu = stacked(records), records[0].u.shape[1]
    for place, (name, column) in enumerate(zip(names, table.T, strict=True)):
        if np.ptp(column) <= 1e-12 * np.abs(column).max():
            remedy = "Leave it out, or record a log in which it changes"
            if place < settable and not where:
                remedy = (
                    "If it was stepped just before the first row, say what it was until then with "
                    f"inputs_before= (--input-before). Otherwise {remedy.lower()}"
                )
            raise LogError(
                f"{name!r} never moves{where}, so the log cannot show how it acts. {remedy}"
            )
    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(table[:, :nu].T)))
    if values[0] < _INDEPENDENT**2:
        involved = [repr(names[place]) for place in np.flatnonzero(np.abs(vectors[:, 0]) > 0.05)]
        raise LogError(
            f"{' and '.join(involved)} move together{where}, so their effects cannot be told "
            "apart. Leave one out, or record a log in which they change separately"
        )


def weaknesses(
    fitted: list[Record], tests: list[Test], inputs: tuple[str, ...], acts: list[bool]
) -> tuple[list[str], list[str]]:
    """Notes, and reasons to distrust the model, that the held-out errors would not show."""
    notes: list[str] = []
    doubts: list[str] = []
    moves = np.ptp(np.vstack([record.u[max(start, 0) :] for record, start in tests]), axis=0) > 0
    for column, name in enumerate(inputs):
        if set_by_feedback_alone(fitted, column):
            doubts.append(
                f"{name!r} is a fixed function of the outputs, so the log shows the controller as "
                "much as the plant. Record it again while the set-point changes. If instead it "
                "acts within the same row, sample faster."
            )
        elif not acts[column]:
            remarks = notes if any(acts) else doubts
            remarks.append(f"The effect of {name!r} does not stand out from the noise.")
        if not moves[column]:
            notes.append(f"{name!r} is constant on the held-out rows, so its effect is untested.")
    return notes, doubts
