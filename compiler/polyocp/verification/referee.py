"""What is true of a case, by the reference solve, and by a rollout with a dual bound.

The reference speaks where it is affordable. A feasible rollout that meets its dual bound is a
proof, so it overrules the reference where the two disagree.
"""

from __future__ import annotations

import dataclasses
import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from polyocp.lowering.stagewise import Stagewise
from polyocp.problem import Problem
from polyocp.reference.certified import CANCELLED, TOLERANCE, solve_certified
from polyocp.reference.cone_program import ConeProgram
from polyocp.reference.solve import solve_with_accuracy
from polyocp.runtime import internals
from polyocp.verification.dual_bound import dual_bound
from polyocp.verification.rollout import Rollout
from polyocp.verification.states import Case

REFERENCE, DUAL_BOUND = "reference", "dual bound"
# Clarabel takes about a second at this size, and then grows much faster than the size does.
REFERENCE_VARIABLES = 12_000
# How closely a rollout must hold, and meet its bound, to overrule the reference.
_PROOF, _PROOF_RESOLUTION = 1e-6, 1e-12

Programs = dict[bytes, ConeProgram]


@dataclass(frozen=True)
class Verdict:
    status: str
    cost: float
    source: str
    size: float  # what an error in the cost is relative to: the cost, unless its terms cancel
    uncertainty: float = 0.0  # how far the source's own error may put the cost from the optimum
    overrules: bool = False  # whether the reference said otherwise

    def distance(self, cost: float, allowed: float) -> float:
        """From this cost, less the uncertainty if that is too large to judge within `allowed`."""
        excused = self.uncertainty if self.uncertainty > allowed / 2 else 0.0
        return max(abs(cost - self.cost) - excused, 0.0) if np.isfinite(cost) else np.inf


def reference_variables(form: Stagewise) -> int:
    columns = 1 + np.cumsum([block.factor.shape[1] for block in form.spread])
    return int(columns.sum()) * (form.nx + form.nu)


def suits_reference(form: Stagewise) -> bool:
    return reference_variables(form) <= REFERENCE_VARIABLES


def decide(problem: Problem, case: Case, riccati: Any | None, programs: Programs) -> Verdict | None:
    """`riccati` is a fresh solver with that engine alone. It only proposes what is then checked."""
    if riccati is None:
        return ask_reference(problem, case, programs)
    verdict = ask_reference(problem, case, programs) if suits_reference(case.form) else None
    riccati.update(**case.updates)
    solution = riccati.solve(case.x)
    if solution.status != "optimal" or internals.planned(solution)[0].shape[2] != case.form.terms:
        return verdict
    rollout, unit = Rollout(case.form, solution), case.form.units.cost
    cost, size = rollout.cost * unit, _size(rollout) * unit
    allowed = max(_PROOF * size, _PROOF_RESOLUTION * unit)
    rounding = cost_rounding(rollout) * unit
    if verdict and verdict.status == "optimal" and abs(cost - verdict.cost) <= allowed + rounding:
        return verdict
    # It holds the optimum from below. An engine's feasible rollout must then hold it from above.
    bound = dual_bound(rollout, internals.riccati_multipliers(riccati)) * unit
    holds = rollout.is_causal and max(rollout.dynamics_error, rollout.row_error) <= _PROOF
    if verdict is None or (holds and abs(cost - bound) <= allowed + rounding):
        return Verdict("optimal", bound, DUAL_BOUND, size, rounding, overrules=verdict is not None)
    return verdict


def ask_reference(problem: Problem, case: Case, programs: Programs) -> Verdict | None:
    if case.form.custom is None and (verdict := _in_the_solvers_units(case.form, programs)):
        return verdict
    answer = solve_with_accuracy(problem, case.x, case.updates, case.linearisation)[1]
    if answer.status == "not_converged":
        return None
    return Verdict(answer.status, answer.cost, REFERENCE, answer.size, answer.error)


def _in_the_solvers_units(form: Stagewise, programs: Programs) -> Verdict | None:
    """None unless an optimum is proved to the full relative accuracy.

    Cases that differ in x0 alone share a cone program, which takes longer to write than to solve.
    """
    key = pickle.dumps(dataclasses.replace(form, x0=np.zeros(0)))
    if key not in programs:
        programs[key] = ConeProgram(form)
    programs[key].parameters["x0"][0].value = form.x0
    answer, unit = solve_certified(programs[key].problem, again=True), form.units.cost
    if answer.status != "optimal" or answer.error > TOLERANCE * answer.size:
        return None
    return Verdict(
        answer.status, answer.cost * unit, REFERENCE, answer.size * unit, answer.error * unit
    )


def cost_rounding(rollout: Rollout) -> float:
    """How far a rollout's cost moves as its means are rounded to the user's units.

    A plant far from zero loses digits there, which a large penalty multiplies.
    """
    form, rows = rollout.form, rollout.form.rows
    lost = np.finfo(float).eps * (
        np.abs(rollout.z[:, :, 0]) + np.abs(form.units.origin / form.units.z)
    )
    in_rows = np.sum(np.abs(rows.a) * lost[rows.step], axis=1)
    paying = np.isfinite(rows.penalty) & (rollout.excess.max(axis=1) > -in_rows)
    in_residuals = np.einsum("kij,kj->ki", np.abs(form.F), lost)
    squares = np.sum(in_residuals * (2 * np.abs(rollout.residual[:, :, 0]) + in_residuals))
    return float(rows.penalty[paying] @ in_rows[paying] + squares)


def _size(rollout: Rollout) -> float:
    form, cost = rollout.form, rollout.cost
    if form.price is None and not len(form.rows.costs):
        return cost
    prices = 0 if form.price is None else form.price * rollout.z[:, :, 0]
    tails = form.rows.penalty[form.rows.costs] * rollout.excess[form.rows.costs, 0]
    charges = np.concatenate([np.ravel(prices), tails, [form.origin_cost]])
    return max(abs(cost), CANCELLED * float(cost - charges.sum() + np.abs(charges).sum()))
