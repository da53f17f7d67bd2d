"""The solution of x' = f(x, u, w) over a sample and its Jacobian, by scipy with error control."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np

from polyocp.uncertainty.checks import Array

Slopes = Callable[[Array], tuple[Array, Array]]  # f and its Jacobian, at rows of (x, u, w)

# A rough pass finds the sizes, and whether the solution escapes. Each is tried if the one before
# takes too many steps: its method, the most steps, and the method of the exact pass that follows.
# The last is for a jump in f, as of dry friction, along which no exact pass ends.
_PASSES = (("RK45", 300, "DOP853"), ("Radau", 300, "Radau"), ("RK23", 5000, None))
# The relative errors of the state and of the Jacobian. Radau's estimates are of a low order.
_ROUGH, _EXACT = (1e-4, 1e-2), {"DOP853": (1e-11, 1e-8), "Radau": (1e-9, 1e-5)}
_EXACT_STEPS = 30  # at most, for each rough step and each point


def rates(jacobian: Array) -> Array:
    """The eigenvalues at each point."""
    return np.asarray(np.linalg.eigvals(jacobian[..., : jacobian.shape[1]]))


def flow(slopes: Slopes, points: Array, dt: float) -> tuple[Array, Array]:
    """All is NaN if any point leaves the domain of f, or cannot be integrated."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        slope, jacobian = slopes(points)
        if np.isfinite(slope).all() and np.isfinite(jacobian).all():
            found = _Variations(slopes, points, dt, np.dstack([jacobian, slope])).solve()
            if found is not None:
                return points[:, : slope.shape[1]] + found[..., -1], found[..., :-1]
    return slope * np.nan, jacobian * np.nan


class _Variations:
    """The Jacobians, with the state's move as a last column. The points share their steps."""

    def __init__(self, slopes: Slopes, points: Array, dt: float, first: Array) -> None:
        self.slopes, self.points, self.dt, self.shape = slopes, points, dt, first.shape
        modes = rates(first) * dt
        self.fastest = max(np.abs(modes).max(), 1)
        self.linear = _linear_result(first, dt / np.maximum(modes.real.max(axis=1), 1))

    def solve(self) -> Array | None:
        for method, most, exact in _PASSES:
            if method != "Radau" and self.fastest > 2 * most:
                continue
            rough, steps = self._run(method, _ROUGH, _sizes(self.linear, 1e-4), most)
            if rough is None and steps == most:
                continue
            if rough is None or exact is None:
                return rough
            sizes = _sizes(np.maximum(self.linear, np.abs(rough)), 1e-12)
            found, _ = self._run(exact, _EXACT[exact], sizes, _EXACT_STEPS * (steps + len(rough)))
            return rough if found is None else found
        return None

    def _run(
        self, method: str, errors: tuple[float, float], sizes: Array, most: int
    ) -> tuple[Array | None, int]:
        """The result if there is one, and the steps taken."""
        from scipy import integrate

        _, nx, columns = self.shape
        allowed = errors[1] * sizes
        allowed[..., -1] = errors[0] * sizes[..., -1] + np.spacing(np.abs(self.points[:, :nx]))
        options = {"atol": allowed.ravel(), "rtol": errors[0], "first_step": self.dt / self.fastest}
        if method == "Radau":
            options["jac"] = self._newton_matrix
        start = np.broadcast_to(np.eye(nx, columns), self.shape).ravel()
        solver = getattr(integrate, method)(self._derivative, 0, start, self.dt, **options)
        for steps in range(most):
            solver.step()
            if solver.status == "finished":
                return solver.y.reshape(self.shape), steps + 1
            if solver.status == "failed" or (errors is _ROUGH and solver.h_abs < 1e-10 * self.dt):
                return None, steps
        return None, most

    def _slopes_at(self, flat: Array) -> tuple[Array, Array]:
        moved = self.points.copy()
        moved[:, : self.shape[1]] += flat.reshape(self.shape)[..., -1]
        return self.slopes(moved)

    def _derivative(self, _: float, flat: Array) -> Array:
        (slope, jacobian), nx = self._slopes_at(flat), self.shape[1]
        change = jacobian[..., :nx] @ flat.reshape(self.shape)
        change[..., nx:-1] += jacobian[..., nx:]
        change[..., -1] = slope
        return np.asarray(change.ravel())

    def _newton_matrix(self, _: float, flat: Array) -> object:
        from scipy import sparse

        blocks = np.nan_to_num(self._slopes_at(flat)[1][..., : self.shape[1]])
        return sparse.kron(sparse.block_diag(list(blocks)), sparse.identity(self.shape[2]), "csc")


def _linear_result(slopes: Array, times: Array) -> Array:
    """The sizes of the result's entries if f were linear."""
    from scipy.linalg import expm

    _, nx, columns = slopes.shape
    square = np.pad(slopes, [(0, 0), (0, columns - nx), (0, 0)]) * times[:, None, None]
    return np.asarray(np.maximum(np.nan_to_num(np.abs(expm(square)[:, :nx])), np.eye(nx, columns)))


def _sizes(result: Array, floor: float) -> Array:
    """For an entry that is small by chance too. They scale with the units as the entries do."""
    coupling = result[..., : result.shape[1]]
    sizes = coupling @ result / np.diagonal(coupling, axis1=1, axis2=2).max(axis=1)[:, None, None]
    sizes = np.maximum(sizes, result)
    return np.asarray(sizes + floor * sizes.max(axis=1, keepdims=True) + 1e-150)
