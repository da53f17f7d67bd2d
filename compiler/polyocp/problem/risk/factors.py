"""From a constraint's risk and method to its γ, as far as that needs no solve."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polyocp.problem.constraints.resolving import Resolved
from polyocp.problem.data import Constraints, Plant, Problem
from polyocp.problem.fields import SpecError
from polyocp.problem.risk import bounds, proofs
from polyocp.problem.risk.bounds import AUTO, CALIBRATED, METHODS
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array
from polyocp.uncertainty.density.tails import LEAST_RISK
from polyocp.uncertainty.shapes import Shape


@dataclass(frozen=True)
class Knowledge:
    """What a spec knows of its laws."""

    shape: Shape
    not_gaussian: str | None  # the field whose law is known not to be
    ambiguity: float

    @staticmethod
    def of(plant: Plant, rows: Constraints) -> Knowledge:
        given: dict[str, tuple[PCE, ...]] = {"x0": (plant.x0,), "w": plant.w, "v": plant.v or ()}
        given["parameters"] = () if plant.parameters.law is None else (plant.parameters.law,)
        # A filter's error holds earlier draws too.
        has_past = plant.v is not None or plant.colour is not None or plant.offset_free
        counts = Counter(id(law) for own in given.values() for law in own)
        draws = [
            (field, law, counts[id(law)] + (has_past and field in ("w", "v")))
            for field, own in given.items()
            for law in {id(law): law for law in own}.values()
        ]
        not_gaussian = next((field for field, law, _ in draws if law.is_gaussian is False), None)
        return Knowledge(
            Shape(draws, rows.has_cvxpy_terms, rows.gauss), not_gaussian, rows.ambiguity
        )

    def factor(self, method: str, share: float, sides: int = 1) -> float:
        """Before ambiguity. A calibrated constraint starts from what is proved."""
        if method in (AUTO, CALIBRATED):
            return proofs.best_proof(self.shape, share, sides).gamma
        return METHODS[method](share / sides)

    def widened(self, gamma: Array) -> Array:
        return bounds.with_ambiguity(np.maximum(gamma, 0), self.ambiguity)

    def with_factors(self, given: Resolved) -> Resolved:
        """A joint risk is split equally here. `calibration/` improves on that."""
        if given.risk is None or given.method is None:
            return given
        self._check(given.label, given.method)
        calibrated = given.method == CALIBRATED and not self.shape.is_gaussian
        if given.is_cost:
            gamma = self._tail_mean(given.method, given.risk)
            return dataclasses.replace(given, gamma=(gamma, gamma), pending=calibrated, table=None)
        share = given.risk / (given.lower.size if given.joint else len(given.x))
        one, two = (self.factor(given.method, share, sides) for sides in (1, 2))
        one_sided = bool((np.isfinite(given.lower) != np.isfinite(given.upper)).any())
        if one < 0 and one_sided:
            raise SpecError(
                f"risk of {given.label} is above 0.5, where a Gaussian constraint is not convex"
            )
        if calibrated:
            self._check_calibration(given.label, share / (1 if one_sided else 2))
        one, two = self.widened(np.array([one, two])).tolist()
        return dataclasses.replace(
            given,
            gamma=(one, two),
            reason=self._reason(given.method, share, 1 if one_sided else 2, given.joint),
            pending=calibrated or given.joint,
            table=None,
        )

    def _tail_mean(self, method: str, share: float) -> float:
        if method in (AUTO, CALIBRATED):
            return proofs.proved_tail_mean(self.shape, share)
        return bounds.tail_mean(METHODS[method], share)

    def _reason(self, method: str, share: float, sides: int, joint: bool) -> str:
        if method == CALIBRATED and not self.shape.is_gaussian:
            text = "the true quantile of each side and step, under the plan from the spec's x0"
        elif method in (AUTO, CALIBRATED):
            proof = proofs.best_proof(
                self.shape, *((share / sides, 1) if joint else (share, sides))
            )
            text = str(proof)
        else:
            text = f"the spec's method, {method}"
        return text + (
            f"; widened for an ambiguity of {self.ambiguity:g}" if self.ambiguity else ""
        )

    def _check(self, label: str, method: str) -> None:
        said = f"method of {label} is {method!r}, but"
        if method in bounds.NEED_GAUSSIAN_LAWS and self.not_gaussian:
            raise SpecError(f"{said} {self.not_gaussian} is not Gaussian")
        if method == CALIBRATED and self.shape.unknown:
            raise SpecError(
                f"{said} only two moments of {self.shape.unknown} are known. Give its whole law, "
                "or use the method 'auto'."
            )
        if fault := proofs.broken_assumption(self.shape, method):
            warn(f"{said} {fault}, so its risk may not hold. The method 'auto' proves its bound.")

    def _check_calibration(self, label: str, share: float) -> None:
        check_resolved(label, share, LEAST_RISK)
        count, field = self.shape.fewest_samples or (np.inf, "")
        if count * share < 1:
            warn(
                f"{label} is calibrated to a risk of {share:.2g} on the {count} samples of "
                f"{field}, which show nothing so rare. The plant may run more."
            )


def knowledge_of(problem: Problem) -> Knowledge:
    return Knowledge.of(problem, problem)


def check_resolved(label: str, share: float, least: float) -> None:
    if share < least:
        raise SpecError(
            f"{label} cannot be calibrated: a side's risk is {share:.2g}, and the tails of these "
            f"laws are resolved down to {least:g}. Use the method 'auto'."
        )


def warn(message: str) -> None:
    """At the line of the spec."""
    package, level, frame = str(Path(__file__).parents[2]), 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, UserWarning, stacklevel=level)
