"""From logs to a model: read, hold out, fit, test, and fit again to all rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polyocp.identification import excitation, paths, step_tests
from polyocp.identification.errors import LogError
from polyocp.identification.fitting import regression, structure
from polyocp.identification.fitting.ahead import Test, delayed_tests
from polyocp.identification.fitting.predictor import Predictor
from polyocp.identification.fitting.records import Record, delayed, excerpt, scored_rows, stacked
from polyocp.identification.fitting.selection import Fit, Selection
from polyocp.identification.holding_out import hold_out
from polyocp.identification.logs.limits import LEAST_ROWS
from polyocp.identification.logs.request import Column, Request
from polyocp.identification.model import Model, Plant, Signal
from polyocp.identification.noise import Noise
from polyocp.identification.progress import Progress
from polyocp.identification.report import Report
from polyocp.identification.validation import Validation, settling, trace, validate
from polyocp.uncertainty.checks import Array, natural

_MAX_HORIZON = 200
_PLOTTED_STEPS_AHEAD = 10


def identify(
    log: Any,
    *,
    inputs: Column | list[Column],
    outputs: Column | list[Column],
    disturbances: Column | list[Column] | None = None,
    time: Column | None = None,
    dt: float | None = None,
    order: int | None = None,
    horizon: int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_unit: str | None = None,
    inputs_before: float | Sequence[float] | Mapping[Column, float] | None = None,
    progress: bool = True,
) -> Model:
    """Fits a plant, its dead times and its noise to a path, a DataFrame, or a list of either.

    Print `model.report` to see whether it can be trusted. docs/identification.md has the options.
    """
    request = Request.checked(
        inputs,
        disturbances,
        outputs,
        time,
        dt,
        day_first,
        decimal,
        encoding,
        time_unit,
        inputs_before,
    )
    order = _whole("order", order, structure.MAX_ORDER)
    horizon = _whole("horizon", horizon, _MAX_HORIZON)
    try:
        from polyocp.identification.logs.reading import read_logs
    except ModuleNotFoundError as error:
        if error.name != "pandas":
            raise
        raise ImportError('Reading logs needs pandas: pip install "polyocp[identify]"') from None
    shown = Progress(progress)
    read = read_logs(log, request)
    nu, nd, ny = len(request.inputs), len(request.disturbances), len(request.outputs)
    needed = max(LEAST_ROWS, 2 * structure.rows_needed(order or 1, nu + nd, ny))
    if (rows := scored_rows(read.records)) < needed:
        raise LogError(
            f"too few rows: the log has {rows} usable ones, and this model needs at least {needed}"
        )
    excitation.check(read.records, read.names, nu)
    notes, doubts = list(read.notes), list[str]()
    records = step_tests.with_found_rest(read.records, nu, notes, doubts)
    scales = _Scales.of(records)
    records = [scales.applied(record) for record in records]
    fitted, tests = hold_out(records)
    excitation.check(fitted, read.names, nu, " outside the 30% of the log that is held out")
    first, last, acts = _fit(records, fitted, tests, nu, order, shown)

    shown.show("testing the model on the held-out rows")
    tested, predictor = first.predictor(fitted), last.predictor(records)
    tests, horizon = delayed_tests(tests, last.delays), horizon or max(20, max(last.delays) + 10)
    _check_testable(horizon, tests, max(settling(tested), settling(predictor)))
    residual_rows = delayed(excerpt(fitted, 200_000, 50_000), last.delays)
    validation = validate(tested, residual_rows, tests, horizon)
    # The final model has seen the held-out rows, so they can widen its noise and never narrow it.
    final = validate(predictor, residual_rows, tests, horizon, validation.widening)
    if final.widening > validation.widening:
        validation = validate(tested, residual_rows, tests, horizon, final.widening)
    if drifting := np.count_nonzero(last.drift):
        notes.append(
            f"The plant strays from a fixed linear model, so {drifting} of the states are slow "
            "drifts that let the filter follow it."
        )
    found = paths.describe(
        last, first.core, records, final.widening, read.names, scales.std, read.dt
    )
    clear = {path.input for path in found if abs(path.gain) > 2 * path.uncertainty}
    acts = [acts[k] or name in clear for k, name in enumerate(read.names[:nu])]
    sample = structure.search_excerpt(fitted)
    remarks, weak = excitation.weaknesses(sample, tests, read.names[:nu], acts)
    steps = min(horizon, _PLOTTED_STEPS_AHEAD)
    report = replace(
        _report(validation, tests, scales, read.names[nu + nd :]),
        notes=tuple(dict.fromkeys([*notes, *remarks])),
        doubts=(
            *dict.fromkeys(doubts),
            *weak,
            *paths.doubts(found, read.names[:nu]),
            *validation.doubts,
        ),
        paths=found,
        trace=trace(tested, tests, steps, scales.mean[-ny:], scales.std[-ny:]),
        time_unit="s" if read.has_times else "rows",
    )
    signals = scales.signals(read.names, _equilibrium(predictor, nu))
    groups = signals[:nu], signals[nu : nu + nd], signals[nu + nd :]
    u_scale, y_scale = scales.std[: nu + nd], scales.std[nu + nd :, None]
    plant = Plant(predictor.A, predictor.B / u_scale, y_scale * predictor.C, last.delays)
    noise = final.noise.scaled(y_scale)
    model = Model(read.dt, *groups, plant, noise, report)
    summary = _summary(model, plant, noise, rows, rows - scored_rows(fitted))
    return replace(model, report=replace(report, summary=tuple(summary)))


def _fit(
    records: list[Record],
    fitted: list[Record],
    tests: list[Test],
    nu: int,
    order: int | None,
    progress: Progress,
) -> tuple[Fit, Fit, list[bool]]:
    """The model of the `fitted` rows, that of all rows, and which inputs a regression needs."""
    guess, acts = regression.dead_times(structure.search_excerpt(fitted))
    best = structure.choose(fitted, guess, order, progress)
    progress.show(f"fitting order {best.order}")
    core = structure.finish(best.predictor, best.delays, fitted)
    fit = Fit(core, best.delays, drift=np.zeros(len(guess)))
    selection = Selection(fitted, tests, max(best.delays))
    if order is None:
        # The flat end of a step test cannot tell a right gain from a wrong one.
        is_step_test = any(step_tests.rows_after_step(records)[:nu])
        fit = selection.best(fit, not is_step_test, progress)
    progress.show("fitting the model again to all rows")
    return fit, selection.refitted(fit, records), acts


def _whole(field: str, value: Any, most: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not 1 <= natural(value, field) <= most:
        raise LogError(f"{field} must be a whole number from 1 to {most}, not {value!r}")
    return int(value)


@dataclass(frozen=True)
class _Scales:
    """Of each column. The fit sees them all with mean 0 and deviation 1."""

    mean: Array
    std: Array
    lowest: Array
    highest: Array

    @staticmethod
    def of(records: list[Record]) -> _Scales:
        table = stacked(records)
        return _Scales(table.mean(axis=0), table.std(axis=0), table.min(axis=0), table.max(axis=0))

    def applied(self, record: Record) -> Record:
        scaled = (np.hstack([record.u, record.y]) - self.mean) / self.std
        u, y = np.hsplit(scaled, [record.u.shape[1]])
        rest = None if record.rest is None else (record.rest - self.mean) / self.std
        return replace(record, u=u, y=y, rest=rest)

    def signals(self, names: tuple[str, ...], point: Array) -> tuple[Signal, ...]:
        table = np.column_stack([self.mean + self.std * point, self.lowest, self.highest])
        return tuple(Signal(name, *row) for name, row in zip(names, table.tolist(), strict=True))


def _check_testable(horizon: int, tests: list[Test], settling: int) -> None:
    last = [np.flatnonzero(record.scored).max(initial=0) for record, _ in tests]
    reach = max(last, default=0) - settling
    if reach < horizon:
        raise LogError(
            f"too few rows between gaps to test {horizon} steps ahead. Give a shorter horizon "
            "(--horizon), or a longer log"
        )


def _equilibrium(predictor: Predictor, nu: int) -> Array:
    """The steady inputs, disturbances and outputs that are nearest to the log's means."""
    n, total = predictor.B.shape
    balance = np.hstack([np.eye(n) - predictor.A, -predictor.B])
    # Nearness is measured on the signals, as the states' scale means nothing.
    weights = np.diag(np.r_[np.full(n, 1e-8), np.ones(nu), np.full(total - nu, 1e4)])
    weights[:n, :n] += predictor.C.T @ predictor.C
    system = np.block([[weights, balance.T], [balance, np.zeros((n, n))]])
    right = np.append(np.zeros(n + total), predictor.G[:, -1])
    point = np.linalg.lstsq(system, right, rcond=1e-15)[0]
    return np.append(point[n : n + total], predictor.C @ point[:n])


def _report(
    validation: Validation, tests: list[Test], scales: _Scales, names: tuple[str, ...]
) -> Report:
    spread = np.vstack([record.y[max(start, 0) :] for record, start in tests]).std(axis=0)
    return Report(
        summary=(),
        notes=(),
        output_names=names,
        error=validation.error * scales.std[-len(names) :],
        fit=1 - validation.error / np.maximum(spread, 1e-12),
        coverage=validation.coverage,
        widening=validation.widening,
        widened_coverage=validation.widened_coverage,
        doubts=(),
    )


def _summary(model: Model, plant: Plant, noise: Noise, rows: int, held_out: int) -> Iterator[str]:
    yield (
        f"A model of order {model.order} with dt = {model.dt:g}, from {rows:,} rows. "
        f"The errors below are those of a fit that was kept from {held_out:,} of them."
    )
    drivers = (*model.inputs, *model.disturbances)
    levels = [f"{s.name} = {s.operating_point:.5g}" for s in (*drivers, *model.outputs)]
    yield f"Operating point: {', '.join(levels)}"
    law = "normal" if model.has_normal_noise else "not normal, so taken from the residuals"
    sensors = zip(model.outputs, np.diag(noise.sensor_root), strict=True)
    yield f"Noise: {law}. Sensors: {', '.join(f'{s.name} ± {std:.3g}' for s, std in sensors)}"
    if (radius := np.abs(np.linalg.eigvals(plant.A)).max()) > 1:
        yield f"The model is unstable or integrating: it has a pole of size {radius:.5g}."
