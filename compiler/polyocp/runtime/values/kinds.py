"""The kinds of run-time value, by shape: how each is checked, sent to C and scheduled."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from . import covariances
from .arrays import over_time, per_step, real_array, vector
from .value import Call, Description, Value


class Vector(Value):
    """One vector, or several: one for each step, or for each earlier input."""

    def check(self, description: Description, given: Any) -> np.ndarray:
        full = self.full_shape(description)
        rows = full[0] if len(full) == 2 else 1
        return per_step(self.keyword, given, rows, full[-1]).reshape(full)

    def at_times(self, description: Description, given: Any, times: np.ndarray) -> np.ndarray:
        return over_time(self.keyword, given, self.shape(description)[0], times)


class OutputVector(Vector):
    """With feed-through there is no Y(N), so N rows will do too."""

    def check(self, description: Description, given: Any) -> np.ndarray:
        N, (ny,) = description["N"], self.shape(description)
        rows = real_array(self.keyword, given)
        lacks_the_last = rows.shape == (N, ny) or (ny == 1 and rows.shape == (N,))
        if lacks_the_last and np.any(description["outputs"]["D"][:1]):
            rows = np.concatenate([rows, rows[-1:]])
        return super().check(description, rows)


class State(Value):
    """Each component must be given: a number does not stand for all."""

    def check(self, description: Description, given: Any) -> np.ndarray:
        return vector(self.keyword, given, description["nx"])


class Matrix(Value):
    """One matrix, or one for each step, in any of the shapes that a spec takes."""

    def check(self, description: Description, given: Any) -> np.ndarray:
        array = real_array(self.keyword, given.toarray() if hasattr(given, "toarray") else given)
        shape, full = self.shape(description), self.full_shape(description)
        matrix = self._spelt_out(array, shape[0])
        if matrix.shape not in (shape, full):
            each = f", or {full} for one at each step" if full != shape else ""
            raise ValueError(
                f"{self.keyword} must have shape {shape}{each}, but has shape {array.shape}"
            )
        self._check_entries(description, matrix)
        return np.broadcast_to(matrix, full).copy()

    def _spelt_out(self, array: np.ndarray, rows: int) -> np.ndarray:
        if array.ndim == 0:  # a number is the gain of each disturbance on its own state
            return array * np.eye(rows if self.axes[1] == "disturbances" else 1)
        if array.ndim == 1:
            return array[None, :] if rows == 1 else array[:, None]
        return array

    def _check_entries(self, description: Description, matrix: np.ndarray) -> None:
        """Any finite ones will do."""

    def at_times(self, description: Description, given: Any, times: np.ndarray) -> np.ndarray:
        stack, shape = real_array(self.keyword, given), self.shape(description)
        stack = stack if stack.ndim == 3 else self.check(description, stack)[:1]
        if stack.shape[1:] != shape or not len(stack):
            raise ValueError(
                f"{self.keyword} must have shape {shape}, or one such for each time, "
                f"but has shape {stack.shape}"
            )
        return stack[np.minimum(times, len(stack) - 1)]


class OutputMatrix(Matrix):
    def _spelt_out(self, array: np.ndarray, rows: int) -> np.ndarray:
        return array * np.eye(rows) if array.ndim == 0 else super()._spelt_out(array, rows)


class Semidefinite(Matrix):
    """A number or a vector is its diagonal."""

    def check(self, description: Description, given: Any) -> np.ndarray:
        matrix = super().check(description, given)
        return (matrix + matrix.swapaxes(-1, -2)) / 2

    def _spelt_out(self, array: np.ndarray, rows: int) -> np.ndarray:
        return array * np.eye(rows) if array.shape in ((), (rows,)) else array

    def _check_entries(self, description: Description, matrix: np.ndarray) -> None:
        covariances.semidefinite_root(self.keyword, matrix)


class NoiseCovariance(Semidefinite):
    def _check_entries(self, description: Description, matrix: np.ndarray) -> None:
        super()._check_entries(description, matrix)
        stack = np.broadcast_to(matrix, self.full_shape(description))
        covariances.check_components(description, stack)


class FirstCovariance(Semidefinite):
    """Kept and sent as a square factor."""

    signature = "covariance"

    def check(self, description: Description, given: Any) -> Any:
        if given is None:
            return None
        # Not made symmetric first, which would hide that it is not.
        return covariances.semidefinite_root(self.keyword, Matrix.check(self, description, given))

    def _check_entries(self, description: Description, matrix: np.ndarray) -> None:
        """Factoring it checks them."""

    def calls(self, solver_data: Mapping[str, Any], checked: Any) -> Iterator[Call]:
        yield Call("x0_factor", (checked,))


class Fraction(Value):
    """Above 0 and below 1. In C, 0 stands for the default."""

    signature = "real"

    def check(self, description: Description, given: Any) -> float:
        if given is not None and not (isinstance(given, numbers.Real) and 0 < float(given) < 1):
            raise ValueError(f"{self.keyword} must be above 0 and below 1, or None, not {given!r}")
        return float(given or 0)


class Count(Value):
    """In C, 0 stands for the default."""

    signature = "integer"

    def check(self, description: Description, given: Any) -> int:
        is_count = isinstance(given, numbers.Integral) and 0 < int(given) < 2**31
        if given is not None and not is_count:
            raise ValueError(
                f"{self.keyword} must be a positive whole number, or None, not {given!r}"
            )
        return int(given or 0)


class Flag(Value):
    signature = "integer"

    def check(self, description: Description, given: Any) -> bool:
        if not isinstance(given, bool | np.bool_):
            raise ValueError(f"{self.keyword} must be True or False, not {given!r:.80}")
        return bool(given)
