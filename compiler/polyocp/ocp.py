"""The problem that a spec defines. It stands above all layers, and so can offer `solve`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from polyocp.problem import ChanceConstraint, Problem, TailCost, fields, storage
from polyocp.problem.data import Spec, Term, fields_of
from polyocp.problem.plant.simulated import plant_data
from polyocp.problem.reading import read

if TYPE_CHECKING:
    from polyocp.runtime.solutions.solution import Solution


class StochasticOCP(fields.Frozen, Problem):
    """Minimises an expected cost over X(k+1) = A X(k) + B U(k) + E W(k) + c, under constraints.

    docs/spec.md describes the fields. They read back in full: matrices as stacks of N, `x0` as a
    PCE, and `w` and `v` as N of them. With dead times, B and D hold an input's whole effect.
    """

    def __init__(
        self,
        *,
        N: int | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        E: ArrayLike | None = None,
        c: ArrayLike | None = None,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        R_du: ArrayLike | None = None,
        QN: ArrayLike | str | None = None,
        q: ArrayLike | None = None,
        r: ArrayLike | None = None,
        x0: Any = None,
        w: Any = None,
        x_ref: ArrayLike | None = None,
        u_ref: ArrayLike | None = None,
        u_prev: ArrayLike | None = None,
        constraints: Iterable[ChanceConstraint | Term] | None = None,
        lbx: tuple[ArrayLike, ArrayLike] | None = None,
        ubx: tuple[ArrayLike, ArrayLike] | None = None,
        lbu: tuple[ArrayLike, ArrayLike] | None = None,
        ubu: tuple[ArrayLike, ArrayLike] | None = None,
        gauss: bool = False,
        cost: Term | TailCost | Iterable[Term | TailCost] | None = None,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
        C: ArrayLike | None = None,
        D: ArrayLike | None = None,
        Qy: ArrayLike | None = None,
        y_ref: ArrayLike | None = None,
        output_names: Iterable[str] | None = None,
        v: Any = None,
        measured: int | str | Iterable[int | str] | None = None,
        offset_free: bool | float = False,
        input_delay: ArrayLike | None = None,
        method: str | None = None,
        ambiguity: float = 0,
        disturbance_names: Iterable[str] | None = None,
        runtime: str | Iterable[str] | None = None,
        dt: float | None = None,
        control_horizon: int | Iterable[int] | None = None,
        qy: ArrayLike | None = None,
        angles: int | str | Iterable[int | str] | None = None,
        **unknown: Any,
    ) -> None:
        given = dict(locals())
        _refuse_unknown(unknown)
        vars(self).update(
            fields_of(read(Spec("matrices", None, {name: given[name] for name in _FIELDS})))
        )

    @classmethod
    def from_system(
        cls,
        system: Any,
        *,
        dt: float | None = None,
        input_delay: ArrayLike | None = None,
        disturbances: int | str | Iterable[int | str] | None = None,
        **others: Any,
    ) -> Self:
        """Takes the plant and any names from a python-control or scipy.signal system, or an
        identified model, which also gives its noise and its operating point.

        A continuous one is sampled at `dt` by zero-order hold, and so are `E` and `c` if given.
        `input_delay` is in the system's time unit. `disturbances` names its inputs that are W.
        """
        _refuse_unknown(others)
        own = {"dt": dt, "input_delay": input_delay, "disturbances": disturbances}
        return cls._of(Spec("system", system, own | others))

    @classmethod
    def from_dynamics(
        cls,
        f: Callable[..., Any],
        *,
        dt: float | None = None,
        nu: int | None = None,
        substeps: int | None = None,
        outputs: Callable[..., Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        **others: Any,
    ) -> Self:
        """A nonlinear plant: f(x, u, w) is the derivative, or without `dt` the next state.

        It is written with numpy's or CasADi's functions. `x0` and `w` give the other two sizes.
        `substeps` is the number of Runge-Kutta steps in a sample, by default as many as it needs.
        `outputs` is a function h(x, u). `parameters` has a law for each unknown constant and a
        number for each known one; the functions are then f(x, u, w, p) and h(x, u, p).
        """
        _refuse_unknown(others)
        own = {"dt": dt, "nu": nu, "substeps": substeps}
        model = {"outputs": outputs, "parameters": parameters}
        return cls._of(Spec("dynamics", f, own | model | others))

    def solve(self, x0: ArrayLike | None = None, **values: Any) -> Solution:
        """The reference solve, by cvxpy and Clarabel. `x0` replaces the mean of X(0).

        The other keywords are those of a generated solver's `update`, and hold for this solve.
        """
        # Late, which keeps cvxpy out of `import polyocp`.
        from polyocp.reference.solve import solve_reference

        return solve_reference(self._calibrated if self.needs_calibration else self, x0, values)

    def __repr__(self) -> str:
        sizes = f"N={self.N}, nx={self.nx}, nu={self.nu}, nw={self.nw}"
        count = sum(not given.is_cost for given in self.resolved)
        return f"<StochasticOCP {sizes}, {count} chance constraints>"

    def __getstate__(self) -> dict[str, Any]:
        return storage.stored(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(fields_of(storage.restored(state)))

    @classmethod
    def _of(cls, spec: Spec) -> Self:
        problem = cls.__new__(cls)
        vars(problem).update(fields_of(read(spec)))
        return problem

    @cached_property
    def _calibrated(self) -> Problem:
        """Kept, as calibration takes many solves."""
        from polyocp.calibration.tuning import calibrate

        return calibrate(self)

    def _plant_data(self) -> dict[str, Any]:
        """What a generated solver's `simulate` asks of its `plant`. It must go on answering."""
        return plant_data(self)


_FIELDS = list(inspect.signature(StochasticOCP).parameters)[:-1]


def _refuse_unknown(given: Mapping[str, Any]) -> None:
    for name in given.keys() & {"outputs", "parameters"}:
        raise fields.SpecError(f"{name} needs a plant that is a function: use from_dynamics")
    fields.refuse_unknown(
        "StochasticOCP", {n: v for n, v in given.items() if n not in _FIELDS}, _FIELDS
    )
