"""The result of a solve, by the reference or by a generated solver.

Pickles hold the constructor's arguments, which are plain data.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import joint, outcomes
from .reports import ConstraintReport

# Both in the order of the C's enums.
STATUSES = ("optimal", "infeasible", "not_converged", "invalid_input", "unbounded", "out_of_memory")
ENGINES = (None, "riccati", "cvxpygen")


class Blame(NamedTuple):
    """Where an infeasible problem most needs to give."""

    constraint: str
    step: int
    face: int

    def __str__(self) -> str:
        face = f", face {self.face}" if self.face else ""
        return f"{self.constraint} at step {self.step}{face}"


class Solution:
    """`x` (N + 1, nx, L) and `u` (N, nu, L) are PCE coefficients in the paper's joint basis.

    With a filter, the constructor takes those of the estimate, in the whitened innovations.
    """

    def __init__(
        self,
        *,
        status: str,
        cost: float,
        x: np.ndarray,
        u: np.ndarray,
        engine: str,
        iterations: int,
        blamed_row: int | None,
        description: Mapping[str, Any],
        values: Mapping[str, Any],
        multipliers: np.ndarray | None = None,
    ) -> None:
        self._multipliers = multipliers  # of each row's upper and lower side, in the user's units
        self.status, self.cost, self._planned = status, cost, (x, u)
        if "filter" not in description:
            self.x, self.u = x, u
        self.engine, self.iterations = engine, iterations
        self._blamed_row, self._description, self._values = blamed_row, description, values

    def _arguments(self) -> dict[str, Any]:
        """Those that the constructor makes this solution of."""
        public = ("status", "cost", "engine", "iterations")
        private = ("blamed_row", "description", "values", "multipliers")
        return {
            **dict(zip("xu", self._planned, strict=True)),
            **{name: getattr(self, name) for name in public},
            **{name: getattr(self, f"_{name}") for name in private},
        }

    def __getstate__(self) -> dict[str, Any]:
        state = self._arguments()
        if (multipliers := state.pop("multipliers")) is not None:
            # Among the values, the first release lets them pass.
            state["values"] = {**self._values, "multipliers": multipliers}
        return {"format": 1, **state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != 1:
            raise ValueError("This solution was saved by a later release of polyocp")
        values = dict(state["values"])
        state = state | {"multipliers": values.pop("multipliers", None), "values": values}
        Solution.__init__(self, **{name: v for name, v in state.items() if name != "format"})

    def __repr__(self) -> str:
        detail = self.blame or f"cost {self.cost:.6g}, u0 {self.u0}"
        return f"<Solution {self.status}: {detail}; {self.engine}, {self.iterations} iterations>"

    @cached_property
    def x(self) -> np.ndarray:
        terms, errors = self._followed
        return self._planned[0] @ terms + errors

    @cached_property
    def u(self) -> np.ndarray:
        return self._planned[1] @ self._followed[0]

    @cached_property
    def y(self) -> np.ndarray:
        """Of the true outputs. With feed-through there is no Y(N), so it has N steps."""
        y = self._plain_outputs() + self._further_outputs
        return y[:-1] if np.any(self._outputs["D"][:1]) else y

    @property
    def u0(self) -> np.ndarray:
        """The mean first input."""
        return self._planned[1][0, :, 0].copy()

    @property
    def defect(self) -> np.ndarray:
        """For each state, the most by which a step of the mean plan misses a nonlinear plant."""
        return np.array(self._values.get("defect", np.zeros(self._description["nx"])))

    @property
    def linearisations(self) -> int:
        """How many a nonlinear plant took."""
        return int(self._values.get("linearisations", 0))

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(self._description["state_names"])

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(self._description["input_names"])

    @property
    def output_names(self) -> tuple[str, ...]:
        return tuple(self._outputs["names"])

    @property
    def x_mean(self) -> np.ndarray:
        return self.x[..., 0].copy()

    @property
    def u_mean(self) -> np.ndarray:
        return self.u[..., 0].copy()

    @property
    def x_std(self) -> np.ndarray:
        return np.linalg.norm(self.x[..., 1:], axis=-1)

    @property
    def u_std(self) -> np.ndarray:
        return np.linalg.norm(self.u[..., 1:], axis=-1)

    @property
    def x_cov(self) -> np.ndarray:
        return self.x[..., 1:] @ self.x[..., 1:].swapaxes(1, 2)

    @property
    def u_cov(self) -> np.ndarray:
        return self.u[..., 1:] @ self.u[..., 1:].swapaxes(1, 2)

    @property
    def y_mean(self) -> np.ndarray:
        return self.y[..., 0].copy()

    @property
    def y_std(self) -> np.ndarray:
        return np.linalg.norm(self.y[..., 1:], axis=-1)

    @property
    def y_cov(self) -> np.ndarray:
        return self.y[..., 1:] @ self.y[..., 1:].swapaxes(1, 2)

    @property
    def blame(self) -> Blame | None:
        """For an infeasible problem, the constraint and step most to blame."""
        if self._blamed_row is not None:
            for constraint in self._description["constraints"]:
                for place, face in np.argwhere(np.equal(constraint["rows"], self._blamed_row)):
                    return Blame(constraint["label"], constraint["steps"][place], int(face))
        return None

    @cached_property
    def constraints(self) -> dict[str, ConstraintReport]:
        """How each constraint fares, by its name or its place in the spec."""
        return {c["label"]: ConstraintReport(self, c) for c in self._description["constraints"]}

    @property
    def slacks(self) -> dict[str, np.ndarray]:
        """The slacks of the soft constraints."""
        return {label: report.slack for label, report in self.constraints.items() if report.soft}

    def state(self, k: int) -> Any:
        """X(k) as a PCE. All states and inputs of one problem share their germs."""
        return self._pce(self.x[k])

    def input(self, k: int) -> Any:
        """U(k) as a PCE."""
        return self._pce(self.u[k])

    def output(self, k: int) -> Any:
        """Y(k) as a PCE."""
        return self._pce(self.y[k])

    def sample(self, n: int, rng: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """n random paths: x (n, N + 1, nx) and u (n, N, nu)."""
        self._require_policy()
        return self._paths(distributions().sample_terms(self._bases(), n, rng))

    def apply(self, w: Any, x0: Any = None, v: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """The paths x and u under the disturbances w, of shape (N, nw) or (runs, N, nw).

        x0 is the outcome of X(0), and v that of the sensors' noise at the steps 1 to N. By default
        each is its mean.
        """
        self._require_policy()
        return self._paths(outcomes.terms_of(self, w, x0, v))

    def _paths(self, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.tensordot(terms, self.x, (-1, -1)), np.tensordot(terms, self.u, (-1, -1))

    def _require_policy(self) -> None:
        if not np.isfinite(self.x).all():
            raise ValueError(f"The solution is {self.status}, and has no policy")

    @cached_property
    def _blocks(self) -> list[joint.Block]:
        return joint.blocks(self._description, self._values)

    @cached_property
    def _followed(self) -> tuple[np.ndarray, np.ndarray]:
        return joint.follow_filter(self._description, self._blocks)

    @property
    def _outputs(self) -> Mapping[str, Any]:
        return self._description.get("outputs", {"names": self.state_names, "C": None, "D": []})

    def _inputs(self, age: int) -> np.ndarray:
        """U(k − age) for k from 0 to N, where U(N) is zero."""
        past = self._values.get("u_past", [self._values.get("u_prev", self._description["u_prev"])])
        inputs = np.pad(self.u, [(age, 1), (0, 0), (0, 0)])
        for row in range(age):
            inputs[row, :, 0] = past[min(age - row, len(past)) - 1]
        return inputs[: len(self.u) + 1]

    def _plain_outputs(self) -> np.ndarray:
        """C X(k) + D U(k), of which a constraint's `x` and `u` have their share."""
        C, D = self._outputs["C"], self._outputs["D"]
        y = self.x if C is None else C @ self.x
        return y + D[0] @ self._inputs(0) if np.any(D[:1]) else y

    @cached_property
    def _further_outputs(self) -> Any:
        """What earlier inputs add to those, or each step's linearisation of nonlinear outputs."""
        if (H := self._values.get("H")) is None:
            late = list(enumerate(self._outputs["D"]))[1:]
            return sum(D @ self._inputs(age) for age, D in late if np.any(D))
        held = joint.parameter_states(self._description, self._blocks, self._values)
        held = np.vstack([held, np.eye(1, held.shape[1])])
        signals = np.hstack([self.x, self._inputs(0), np.broadcast_to(held, (len(H), *held.shape))])
        return H @ signals - self._plain_outputs()

    def _bases(self) -> list[Any]:
        return [block.basis for block in self._blocks]

    def _pce(self, coefficients: np.ndarray) -> Any:
        self._require_policy()
        return distributions().pce(self._bases(), coefficients, self._description["key"])


LEFT_THE_DOMAIN = (
    "its plan leaves the model's domain, or escapes. Bound the state inside the domain, or guard "
    "f, as in np.sqrt(np.maximum(level, 0))"
)


class SolveError(RuntimeError):
    """A solve was not optimal. `solution` is what `solve` would have returned."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution, self.status = solution, solution.status
        self.blame, self.u0 = solution.blame, solution.u0

    def __str__(self) -> str:
        if self.status == "invalid_input":
            return "The state is outside the model's domain: f or a derivative is not finite there"
        if self.solution.linearisations and self.status == "not_converged":
            count, defect = self.solution.linearisations, self.solution.defect
            cause = f"its defect is {defect}" if np.isfinite(defect).all() else LEFT_THE_DOMAIN
            return f"The solve has not converged after {count} linearisations; {cause}"
        if self.blame and self.solution.linearisations:
            return f"The linearised problem is infeasible. Most to blame: {self.blame}"
        if self.blame:
            return f"The problem is infeasible. Most to blame: {self.blame}"
        return f"The solve ended as {self.status} after {self.solution.iterations} iterations"


def distributions() -> ModuleType:
    """The way back into polyocp, against the layers' order. A generated package may lack it."""
    try:
        from polyocp.analysis import distributions as module
    except ImportError as error:
        raise ImportError(
            "PCEs, samples and probabilities need polyocp, which cannot be imported here"
        ) from error
    return module
