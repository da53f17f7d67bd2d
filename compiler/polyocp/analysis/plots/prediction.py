"""Pictures of what one solution predicts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from polyocp.analysis.plots import drawing
from polyocp.analysis.plots.drawing import Choice, Component
from polyocp.runtime import internals
from polyocp.uncertainty import PCE
from polyocp.uncertainty.checks import Array, natural, real_array
from polyocp.uncertainty.family import UnknownLawError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAN_PATHS = 40_000


def coefficients(
    solution: Any,
    state: Choice = None,
    *,
    input: Choice = None,
    output: Choice = None,
    terms: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """The first `terms` PCE coefficients of one state, input or output over the horizon."""
    trajectory, component = _trajectory(solution, state, input, output)
    columns = trajectory.coefficients.T[: natural(terms, "terms")]
    ax = drawing.axes(ax)
    from matplotlib import colormaps

    steps = np.arange(len(trajectory))
    for j, column in enumerate(columns):
        colour = colormaps["viridis"](0.9 * j / len(columns)) if j else "C3"
        depth = [np.full(len(steps), j)] if ax.name == "3d" else []
        named = j in (0, 1, len(columns) - 1)
        legend = (f"term {j}" if j else "mean") if named else None
        ax.plot(steps, *depth, column, color=colour, linewidth=1 if j else 2, label=legend)
    name = f"coefficient of {component.name}"
    if ax.name == "3d":
        drawing.label(ax, "step", "term", name)
    else:
        drawing.label(ax, "step", name)
        ax.legend()
    return ax


def fan(
    solution: Any,
    state: Choice = None,
    *,
    input: Choice = None,
    output: Choice = None,
    levels: Sequence[float] = (0.5, 0.8, 0.98),
    ax: Axes | None = None,
) -> Axes:
    """The mean of one state, input or output, its bounds, and central bands of these probabilities.

    If the law is unnamed, the bands are one, two and three standard deviations instead.
    """
    trajectory, component = _trajectory(solution, state, input, output)
    bands = _bands(trajectory, real_array(levels, "levels").ravel())
    ax = drawing.axes(ax)
    steps = np.arange(len(trajectory))
    ax.plot(steps, trajectory.mean, color="C0", label="mean")
    for rank, (legend, (low, high)) in enumerate(bands.items()):
        alpha = 0.36 - 0.22 * rank / max(1, len(bands) - 1)
        ax.fill_between(steps, low, high, color="C0", alpha=alpha, linewidth=0, label=legend)
    drawing.draw_bounds(ax, _bounds(solution, component, len(steps)), len(steps))
    drawing.label(ax, "step", component.name)
    ax.legend(ncols=len(bands) + 2, fontsize="small", columnspacing=1, handlelength=1.5)
    return ax


def densities(
    solution: Any,
    state: Choice = None,
    *,
    input: Choice = None,
    output: Choice = None,
    steps: Sequence[int] | None = None,
    samples: int = 10_000,
    rng: np.random.Generator | int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """The density of one state, input or output at several steps, over histograms of samples."""
    trajectory, component = _trajectory(solution, state, input, output)
    steps = drawing.chosen_steps(steps, len(trajectory))
    draws = trajectory[steps].sample(samples, rng)
    ax = drawing.axes(ax)
    profiles = drawing.Profiles(ax, steps, component.name)
    for step, column in zip(steps, draws.T, strict=True):
        profiles.draw(step, column, trajectory[step].pdf)
    drawing.draw_bounds(ax, _bounds(solution, component, len(trajectory)), len(trajectory))
    return ax


def density(
    variable: Any,
    *,
    samples: int = 10_000,
    rng: np.random.Generator | int | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """The density of a scalar PCE or law, over a histogram of samples."""
    pce = PCE.of(variable)
    if pce.shape not in [(), (1,)]:
        raise ValueError(f"variable has {len(pce)} components; take one, as in pce[0]")
    outline = drawing.histogram(pce.sample(samples, rng).ravel())
    ax = drawing.axes(ax)
    if outline is None:
        ax.axvline(pce.mean.item(), color="C1")
    else:
        ax.fill(*outline, color="C0", alpha=0.4, linewidth=0, label=f"{samples:,} samples")
        ax.plot(*drawing.density_curve(pce.pdf, *outline), color="C1", label="pdf")
        ax.legend()
    drawing.label(ax, "value", "density")
    return ax


def _trajectory(
    solution: Any, state: Choice, input: Choice, output: Choice
) -> tuple[PCE, Component]:
    """One state, input or output as a random vector, with a component for each step."""
    if not np.isfinite(solution.x).all():
        raise ValueError(f"the solution is {solution.status}, and has no policy to plot")
    component = Component.chosen(solution, state, input, output)
    values = getattr(solution, component.letter)
    return PCE(solution.state(0).basis, values[:, component.index]), component


def _bands(trajectory: PCE, levels: Array) -> dict[str, Any]:
    if ((levels <= 0) | (levels >= 1)).any():
        raise ValueError(f"levels must lie strictly between 0 and 1, got {levels}")
    try:
        draws = trajectory.sample(_FAN_PATHS, rng=0)
    except UnknownLawError:
        return {f"±{n}σ": trajectory.mean + np.outer([-n, n], trajectory.std) for n in (1, 2, 3)}
    return {
        f"{100 * level:g}%": np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        for level in np.sort(levels)
    }


def _bounds(solution: Any, component: Component, count: int) -> tuple[Array, Array]:
    """The tightest bounds at each step, from the constraints on this component alone."""
    lower, upper = np.full(count, -np.inf), np.full(count, np.inf)
    own = _row_of(solution, component)
    column = np.abs(own).argmax()
    for report in solution.constraints.values():
        steps = report.steps[shown := report.steps < count]
        rows = np.hstack([report.x, report.u, report.du])
        sides = np.reshape([report.lower, report.upper], (2, len(shown), len(rows)))[:, shown]
        for face, row in enumerate(rows):
            factor = row[column] / own[column] if own[column] else 0
            if factor and np.allclose(row, factor * own, rtol=1e-12, atol=0):
                low, high = np.sort(sides[:, :, face] / factor, axis=0)
                lower[steps] = np.maximum(lower[steps], low)
                upper[steps] = np.minimum(upper[steps], high)
    return lower, upper


def _row_of(solution: Any, component: Component) -> Array:
    """The component as a constraint would have it, over (x, u, du)."""
    nx, nu = solution.x.shape[1], solution.u.shape[1]
    row = np.zeros(nx + 2 * nu)
    if component.letter != "y":
        row[component.index + nx * (component.letter == "u")] = 1
        return row
    C, D = (internals.outputs_of(solution)[name] for name in "CD")
    row[:nx] = (np.eye(nx) if C is None else C)[component.index]
    row[nx : nx + nu] = D[0][component.index] if D else 0
    return row
