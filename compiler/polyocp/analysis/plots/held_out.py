"""Pictures of an identified model: its step responses, and its test on the held-out rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from polyocp.analysis.plots import drawing
from polyocp.identification import Model
from polyocp.identification.report import with_uncertainty
from polyocp.identification.validation import BAND

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from polyocp.identification.paths import Path

_MOST_SHOWN = 8  # inputs, and outputs


def report_figure(model: Model, figure: Figure) -> Figure:
    """A row for each output: its step responses, and then the model beside the log."""
    drivers = len(model.inputs) + len(model.disturbances)
    across, down = min(drivers, _MOST_SHOWN), min(len(model.outputs), _MOST_SHOWN)
    figure.set_size_inches(3.4 * across + 7, 2.7 * down + 2.6)
    grid = figure.add_gridspec(down + 1, across + 1, width_ratios=[1] * across + [2.1])
    # Long enough for the slowest path, or for ten horizons where none settles.
    lengths = [1.5 * path.settling_time for path in model.report.paths if path.settling_time]
    steps = max(lengths, default=10 * len(model.report.error) * model.dt) / model.dt
    responses = model.step_responses(int(np.clip(steps, 10, 100_000)))
    for row in range(down):
        for column in range(across):
            path = model.report.paths[row * drivers + column]
            _step(figure.add_subplot(grid[row, column]), model, path, responses[:, row, column])
        _beside_the_log(figure.add_subplot(grid[row, -1]), model, row)
    coverage(model, ax=figure.add_subplot(grid[-1, :]))
    return figure


def _time_axis(model: Model, steps: float) -> tuple[float, str]:
    """The length of a step, in a unit that suits so many of them."""
    scale, unit = model.report.unit_for(steps * model.dt)
    return model.dt / scale, f"time, {unit}"


def _step(ax: Axes, model: Model, path: Path, response: np.ndarray) -> None:
    step, label = _time_axis(model, len(response))
    ax.plot(step * np.arange(len(response)), response, color="C0")
    ax.axhline(0, color="k", linewidth=0.5)
    if path.settling_time is not None:
        colour = "C3" if path.doubt else "C0"
        edges = path.gain - path.uncertainty, path.gain + path.uncertainty
        ax.axhspan(*edges, color=colour, alpha=0.15, linewidth=0)
        ax.axvline(step * path.settling_time / model.dt, color="grey", linestyle=":")
    gain = with_uncertainty(path.gain, path.uncertainty)
    title = f"Step of 1 in {path.input}\n{'slope' if path.integrates else 'gain'} {gain}"
    ax.set_title(title, fontsize="medium", color="C3" if path.doubt else "k", parse_math=False)
    drawing.label(ax, label, path.output)


def _beside_the_log(ax: Axes, model: Model, output: int) -> None:
    trace = model.report.trace
    assert trace is not None
    step, label = _time_axis(model, np.ptp(trace.rows))
    time, measured = step * trace.rows, trace.measured[:, output]
    ax.axvspan(step * trace.held_out, time[-1], color="0.92", label="held out")
    ax.plot(time, measured, color="k", linewidth=1.4, label="log")
    ax.plot(time, trace.predicted[:, output], "C0", lw=1, label=f"{trace.steps_ahead} steps ahead")
    for part, name in ((trace.rows < trace.held_out, "_"), (trace.rows >= trace.held_out, "")):
        ax.plot(time[part], trace.simulated[part, output], "C1", lw=1, label=f"{name}simulated")
    margin = 0.25 * np.ptp(measured) or 1
    ax.set_ylim(measured.min() - margin, measured.max() + margin)
    drawing.label(ax, label, model.outputs[output].name)
    if output == 0:
        ax.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)


def coverage(model: Model, *, ax: Axes | None = None) -> Axes:
    """For each output and step ahead, the share of held-out errors inside the predicted band."""
    report, ax = model.report, drawing.axes(ax)
    steps = np.arange(1, len(report.coverage) + 1)
    lines, labels = [], []
    for column, name in enumerate(report.output_names):
        lines += ax.plot(steps, 100 * report.coverage[:, column], "o-", color=f"C{column}", ms=3)
        labels.append(name)
        if report.widening > 1:
            lines += ax.plot(steps, 100 * report.widened_coverage[:, column], ":", c=f"C{column}")
            labels.append(f"{name}, widened {report.widening:.3g} times")
    lines.append(ax.axhline(100 * BAND, color="k", linestyle="--", linewidth=1))
    for text in ax.legend(lines, [*labels, "promised"], ncols=1 + len(lines) // 5).get_texts():
        text.set_parse_math(False)
    drawing.label(ax, "step", f"held-out errors inside\nthe {BAND:.0%} band, %")
    ax.set_ylim(min(50, 100 * report.coverage.min() - 2), 101)
    if not report.fit_for_risk:
        ax.set_title("Not fit for a claim on risk")
    return ax
