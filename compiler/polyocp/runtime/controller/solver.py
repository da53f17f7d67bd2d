"""The solver that users call."""

from __future__ import annotations

import functools
import math
import threading
import warnings
from time import monotonic
from typing import TYPE_CHECKING, Any

import numpy as np

from ..loading.library import Library, current
from ..solutions.solution import STATUSES, Solution, SolveError
from ..studies import closed_loop
from ..studies.results import Batch, Simulation, solve_batch
from ..values.arrays import named_parts, vector
from ..values.updates import check_state
from ..values.value import memory_depth
from . import readout
from .settings import Saved, Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_FLOAT64, _NDARRAY = np.dtype(np.float64), np.ndarray
# Shorter than any compile, and long enough that looking at the folder costs a loop nothing.
_SECONDS_BETWEEN_LOOKS = 0.1


class Solver:
    """Solves the problem, warm-started from its last solve. Threads that share one take turns."""

    def __init__(self) -> None:
        self._attach(current())

    def _attach(self, library: Library) -> None:
        ffi, function, description = library.ffi, library.function, library.description
        self.N, self.nx, self.nu, self.nw = (description[n] for n in ("N", "nx", "nu", "nw"))
        self.state_names = tuple(description["state_names"])
        self.input_names = tuple(description["input_names"])
        self.output_names = tuple(description["outputs"]["names"])
        self.ny, self._library = len(self.output_names), library
        # Without these, only `step` gives a solve values that Python has not seen.
        self._keeps_values = "filter" in description or memory_depth(description) > 1
        self._code: int | None = None  # the last step's status
        self._lock, self._next_look = threading.Lock(), 0.0

        memory = ffi.new("char[]", library.host.polyocp_solver_size())
        function("init")(memory)
        self._memory = ffi.gc(memory, lambda memory: library.function("free")(memory))
        self._settings = Settings(library, self._memory)

        # All that control needs is bound once: it has about a microsecond.
        self._x, u = np.zeros(self.nx, library.real), np.zeros(self.nu, library.real)
        self._x_shape, self._x_pointer = self._x.shape, library.pointer(self._x)
        arguments: tuple[Any, ...] = (self._memory, self._x_pointer, library.pointer(u))
        self._control = functools.partial(function("control"), *arguments)
        self._y = np.zeros(len(description["outputs"]["measured"]) or self.nx, library.real)
        self._y_shape, arguments = self._y.shape, (self._memory, library.pointer(self._y))
        self._step = functools.partial(function("step"), *arguments, library.pointer(u))
        self._reset = functools.partial(function("reset"), self._memory)
        self._first_input = u.copy if u.dtype == _FLOAT64 else functools.partial(u.astype, float)

    def control(self, x: Any) -> np.ndarray:
        """The mean first input, shape (nu,), for the mean state x. Raises unless it is optimal."""
        if type(x) is not _NDARRAY or x.dtype is not _FLOAT64 or x.shape != self._x_shape:
            x = self._state(x)
        if monotonic() > self._next_look:
            self._look_for_a_recompile()
        with self._lock:
            self._x[...] = x
            status = self._control()
            if not status:
                return self._first_input()
            raise SolveError(self._last_solution(status, x))

    def step(self, y: Any, applied: ArrayLike | None = None) -> np.ndarray:
        """One sample of the controller: filters the readings y, solves, and returns the input.

        A NaN reading is a missing one. `applied` is the input that the plant really got since the
        last step. After a failed solve, the input is that of the last good plan's feedback law.
        """
        if type(y) is not _NDARRAY or y.dtype is not _FLOAT64 or y.shape != self._y_shape:
            y = self._readings(y)
        if monotonic() > self._next_look:
            self._look_for_a_recompile()
        with self._lock:
            if applied is not None:
                self._settings.update({"u_prev": vector("applied", applied, self.nu)})
            self._y[...] = y
            code = self._code = self._step()
            self._step_values = self._settings.values
            if code:
                self._report_a_fallback(code)
            return self._first_input()

    @property
    def estimate(self) -> np.ndarray:
        """Of the state at the last step, or before the first. It can be set."""
        x = np.zeros(self.nx, self._library.real)
        with self._lock:
            self._library.function("estimate")(self._memory, self._library.pointer(x))
        return x.astype(float, copy=False)

    @estimate.setter
    def estimate(self, x: ArrayLike) -> None:
        self.update(estimate=vector("estimate", x, self.nx))

    @property
    def parameter_estimates(self) -> dict[str, tuple[Any, Any]]:
        """The mean and the deviation of each unknown parameter, as `step` has learnt them."""
        if (unknown := self._library.description.get("unknown")) is None:
            return {}
        with self._lock:
            both = np.array(readout.parameter_estimates(self._library, self._memory))
        parts = named_parts(both, unknown["shapes"]).items()
        return {name: tuple(part.tolist() if part.ndim == 1 else part) for name, part in parts}

    @property
    def status(self) -> str | None:
        """That of the last step's solve. Unless it is "optimal", that step fell back."""
        return None if self._code is None else STATUSES[self._code]

    @property
    def failures(self) -> int:
        """For how many steps in a row the solve has failed."""
        with self._lock:
            return int(self._library.function("failures")(self._memory))

    @property
    def iterations(self) -> int:
        """The last solve's `Solution.iterations`, also after `control` and `step`."""
        with self._lock:
            return int(self._library.function("iterations")(self._memory))

    @property
    def defect(self) -> np.ndarray:
        """The last solve's `Solution.defect`, also after `control` and `step`."""
        with self._lock:
            return readout.progress(self._library, self._memory)["defect"]

    @property
    def linearisations(self) -> int:
        """The last solve's `Solution.linearisations`."""
        with self._lock:
            return readout.progress(self._library, self._memory)["linearisations"]

    @property
    def plan(self) -> Solution:
        """The solution of the last step, until the next solve of any kind."""
        with self._lock:
            if self._code is None or not self._library.host.polyocp_last_stepped(self._memory):
                raise ValueError("There is no plan: the last solve was not that of a step")
            return self._last_solution(self._code, None, self._step_values)

    def restart(self, u: ArrayLike | None = None, y: Any = None) -> None:
        """Forgets the estimate, its error, the earlier inputs, the last plan and the warm start.

        With `u`, the plant is at rest: u has been applied for long, and the sensors read y.
        """
        if u is None and y is not None:
            raise ValueError("restart needs u beside y: the input that has been applied for long")
        library = self._library
        with self._lock:
            if u is None:
                library.function("restart")(self._memory)
            else:
                u = vector("u", u, self.nu)
                with np.errstate(over="ignore"):
                    self._y[...], held = (
                        np.nan if y is None else self._readings(y),
                        u.astype(library.real),
                    )
                if library.function("restart_at_rest")(
                    self._memory, *map(library.pointer, (held, self._y))
                ):
                    raise ValueError(f"u is out of range for a {library.real} solver")
            self._settings.note_a_restart()
            self._settings.update({"u_prev": u})
            self._code = None

    def solve(self, x: ArrayLike | None = None) -> Solution:
        """The whole policy, whatever the status. x defaults to the spec's mean."""
        x = self._state(x, optional=True)
        if monotonic() > self._next_look:
            self._look_for_a_recompile()
        with self._lock:
            self._x[...] = x
            status = self._library.function("solve")(self._memory, self._x_pointer)
            return self._last_solution(status, x)

    def reset(self) -> None:
        """Forgets the warm start. What `update` has set stays."""
        with self._lock:
            self._reset()

    def update(self, /, **values: Any) -> None:
        """Sets run-time values, until they are set again. A refused update changes nothing.

        The keywords are references, prices, forecasts, named bounds, earlier inputs, the matrices
        in `runtime`, known parameters and the solver's options. A wrong keyword gets the list.
        """
        with self._lock:
            self._settings.update(values)

    def solve_batch(
        self,
        states: ArrayLike,
        *,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> Batch:
        """Solves cold from each row of `states`, on all cores, and returns a Batch."""
        self._look_for_a_recompile()
        return solve_batch(self.copy(), states, workers, executor, progress)

    def simulate(
        self,
        x0: ArrayLike | None = None,
        *,
        steps: int | None = None,
        runs: int | None = None,
        seed: Any = None,
        disturbances: ArrayLike | None = None,
        sensor_noise: ArrayLike | None = None,
        plant: Any = None,
        estimate: ArrayLike | None = None,
        fallback: str | None = None,
        preview: bool = True,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
        **moving: Any,
    ) -> Simulation:
        """Runs `step` in closed loops from x0, one state or one for each run.

        Noise is drawn from the spec's laws, unless given with shape (runs, steps, components).
        `plant` is the true one. References, prices, w_mean, bounds, A, B, c and E may move in time.
        Each run draws its own unknown parameters. `parameters` fixes those, and moves known ones.
        """
        self._look_for_a_recompile()
        return closed_loop.simulate(
            self.copy(),
            x0=x0,
            steps=steps,
            runs=runs,
            seed=seed,
            disturbances=disturbances,
            sensor_noise=sensor_noise,
            plant=plant,
            estimate=estimate,
            fallback=fallback,
            preview=bool(preview),
            moving=moving,
            sharing=(workers, executor, progress),
        )

    def copy(self) -> Solver:
        """An independent solver with the same run-time values and estimate, and no warm start."""
        twin = object.__new__(type(self))
        twin.__setstate__(self.__getstate__())
        return twin

    def __deepcopy__(self, memo: Any) -> Solver:
        return self.copy()

    def __getstate__(self) -> tuple[Library, Saved]:
        with self._lock:
            return self._library, self._settings.saved()

    def __setstate__(self, state: tuple[Library, Saved]) -> None:
        self._attach(state[0])
        self._settings.restore(state[1])
        self._keeps_values |= bool(self._library.host.polyocp_has_stepped(self._memory))

    def __repr__(self) -> str:
        name, engines = self._library.data["name"], " + ".join(self._library.data["engines"])
        return f"<Solver {name}: N={self.N}, nx={self.nx}, nu={self.nu}, {engines}>"

    def _state(self, x: Any, optional: bool = False) -> np.ndarray:
        if x is None and optional:
            return self._library.law(0)[1][:, 0]
        return check_state(self._library.description, x)

    def _readings(self, y: Any) -> np.ndarray:
        if (
            not self._library.description["outputs"]["measured"]
            and np.size(y) == self.ny != self.nx
        ):
            raise ValueError(
                f"The spec has no v, so step takes all {self.nx} states. To control from the "
                "outputs, give the spec v, the sensors' noise."
            )
        return vector("y", y, len(self._y), missing=True)

    def _report_a_fallback(self, code: int) -> None:
        if self._library.function("failures")(self._memory) == 1:
            warnings.warn(
                f"The solve ended as {STATUSES[code]}. Until one succeeds, step follows "
                "the last good plan, or holds the input if there was none.",
                RuntimeWarning,
                stacklevel=3,
            )

    def _look_for_a_recompile(self) -> None:
        if self._next_look < math.inf:
            self._next_look = monotonic() + _SECONDS_BETWEEN_LOOKS
            if self._library.is_outdated():
                self._next_look = math.inf
                warnings.warn(
                    f"{self._library.folder} has been recompiled, and this solver still runs the "
                    "old code. Make a new Solver(), or restart Python, to run the new.",
                    RuntimeWarning,
                    stacklevel=3,
                )

    def _last_solution(self, code: int, state: Any, values: Any = None) -> Solution:
        library, memory, status = self._library, self._memory, STATUSES[code]
        if status == "invalid_input" and state is not None and not np.isfinite(self._x).all():
            raise ValueError(f"x must be finite in {library.real}, not {state}")
        values = self._settings.values if values is None else values
        if self._keeps_values or self._code is not None:
            values = values | readout.last_start(library, memory)
        return readout.last_solution(library, memory, status, values)
