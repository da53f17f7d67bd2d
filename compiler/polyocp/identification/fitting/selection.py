"""Chooses between the prediction-error fit and its rivals, by their errors on the held-out rows.

The rivals are ARX models, and any of these models with drift. The fit stays unless a rival is
clearly better.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from polyocp.identification.fitting import drift, structure
from polyocp.identification.fitting.ahead import Forecaster, Test, delayed_tests, held_out_errors
from polyocp.identification.fitting.arx import Regression
from polyocp.identification.fitting.predictor import NOISE_FLOOR, Predictor, covariance
from polyocp.identification.fitting.records import Delays, Record, delayed
from polyocp.identification.progress import Progress
from polyocp.uncertainty.checks import Array

_HORIZON = 20
_SETTLING = 30  # rows, for the longest ARX model
_MOST_ROWS = 10_000
_BLOCKS = 4
# All of these are logarithms of ratios of errors.
_CLEARLY_BETTER = 0.04
_NEGLIGIBLE = 0.01
_HOPELESS = 0.7


@dataclass(frozen=True)
class Fit:
    """A predictor, and how to fit it again to other rows."""

    core: Predictor  # without the drift
    delays: Delays
    drift: Array  # a size for each input
    is_arx: bool = False
    lags: int | None = None  # of an ARX model, as `Regression.fit` takes them

    def predictor(self, records: list[Record]) -> Predictor:
        if not self.drift.any():
            return self.core
        sample = delayed(structure.search_excerpt(records), self.delays)
        return drift.with_drift(self.core, covariance(self.core.residuals(sample)), self.drift)


def _regret(excess: Array) -> float:
    """Over the outputs: a gain on one does not make up for a loss on another."""
    return float(np.max(excess) + np.mean(excess)) / 2


class Selection:
    def __init__(self, fitted: list[Record], tests: list[Test], lead: int) -> None:
        """`lead` is the longest dead time of any model to be compared."""
        self._fitted, self._lead = fitted, lead
        share = _MOST_ROWS // len(tests[:100])
        cuts = [(record, start, max(start - share, 0)) for record, start in tests[:100]]
        self._tests = [(r[first : start + share], start - first) for r, start, first in cuts]
        first = lead + _HORIZON + _SETTLING
        self._rows = sum(int(r.scored[max(start, first) :].sum()) for r, start in self._tests)
        # On few rows, chance alone makes some rival look better.
        self._margin = max(_CLEARLY_BETTER, 0.5 / np.sqrt(self._rows + 1))

    def best(self, fit: Fit, with_arx: bool, progress: Progress) -> Fit:
        if self._rows < 2 * _HORIZON:
            return fit
        pool = [(fit, self._errors(fit.core, fit.delays))]
        if with_arx:
            progress.show("trying ARX models")
            pool += self._arx_rivals(fit, pool[0][1])
        floor = np.min([errors for _, errors in pool], axis=0)
        progress.show("trying drift")
        for rival, errors in pool.copy():
            if rival is fit or np.max(errors - floor) < _HOPELESS:
                pool += self._drifting(rival, errors, floor)
        regrets = np.array([_regret(errors - floor) for _, errors in pool])
        if regrets[0] <= regrets.min() + self._margin:
            return fit
        near = [pool[k][0] for k in np.flatnonzero(regrets <= regrets.min() + _NEGLIGIBLE)]
        return min(near, key=lambda rival: len(rival.core.F) + np.count_nonzero(rival.drift))

    def refitted(self, fit: Fit, records: list[Record]) -> Fit:
        """The same kind of model from all rows, unless more rows make it worse."""
        if fit.is_arx:
            regression = Regression(delayed(records, fit.delays))
            core = self._reduced(regression, fit.lags, fit.delays, _CLEARLY_BETTER)[0]
        else:
            core = structure.finish(fit.core, fit.delays, records)
        again = replace(fit, core=core)
        if self._rows < 2 * _HORIZON:
            return again
        before, after = (self._errors(f.predictor(records), f.delays) for f in (fit, again))
        return again if np.max(after - before) < self._margin else fit

    def _errors(self, model: Forecaster, delays: Delays) -> Array:
        """For each output, the logarithm of the rms error, averaged over the steps ahead, and over
        blocks of rows so that no single upset decides."""
        tests = delayed_tests(self._tests, delays, self._lead)
        with np.errstate(over="ignore", invalid="ignore"):
            errors = held_out_errors(model, tests, _HORIZON, _SETTLING)
            squares = [np.mean(block**2, axis=1) for block in np.array_split(errors, _BLOCKS, 1)]
        logs = np.log(np.array(squares) + 100 * NOISE_FLOOR).mean(axis=(0, 1)) / 2
        return np.nan_to_num(logs, nan=1e3, posinf=1e3)

    def _arx_rivals(self, fit: Fit, own: Array) -> list[tuple[Fit, Array]]:
        """The regularised model, and the best numbers of lags for each output and for all."""
        found = []
        # A short dead time may be an artefact of the low order.
        shorter = tuple(delay if delay > _HORIZON // 2 else 0 for delay in fit.delays)
        for delays in dict.fromkeys([fit.delays, shorter]):
            regression = Regression(delayed(self._fitted, delays))
            choices = [None, *range(1, regression.most_plain_lags + 1)]
            errors = np.array([self._errors(regression.fit(lags), delays) for lags in choices])
            regrets = np.max(errors - errors.min(axis=0), axis=1)
            for place in sorted({0, int(regrets.argmin()), *errors.argmin(axis=0).tolist()}):
                if np.min(errors[place] - own) < -self._margin and regrets[place] < _HOPELESS:
                    core, reduced = self._reduced(regression, choices[place], delays, _NEGLIGIBLE)
                    found.append((Fit(core, delays, fit.drift, True, choices[place]), reduced))
        return found

    def _reduced(
        self, regression: Regression, lags: int | None, delays: Delays, tolerance: float
    ) -> tuple[Predictor, Array]:
        """With the fewest states that predict as well as the ARX model, and its errors."""
        arx = regression.fit(lags)
        whole, tried = self._errors(arx, delays), []
        for predictor in regression.truncations(arx, structure.MAX_ORDER):
            tried.append((predictor, self._errors(predictor, delays)))
            if np.max(tried[-1][1] - whole) < tolerance:
                break
        return min(tried, key=lambda pair: np.max(pair[1] - whole))

    def _drifting(self, fit: Fit, own: Array, floor: Array) -> list[tuple[Fit, Array]]:
        """One size for all inputs. If that helps an output, a size for each input in turn."""
        sample = delayed(structure.search_excerpt(self._fitted), fit.delays)
        noise, count = covariance(fit.core.residuals(sample)), len(fit.drift)
        tried: dict[tuple[float, ...], Array] = {}

        def best_with(columns: Array, sizes: Array, steps: Array) -> Array:
            for trial in (np.where(columns, step, sizes) for step in steps):
                with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                    if (key := tuple(trial)) not in tried:
                        predictor = drift.with_drift(fit.core, noise, trial)
                        tried[key] = self._errors(predictor, fit.delays)
            return np.array(min(tried, key=lambda key: _regret(tried[key] - floor), default=sizes))

        sizes = best_with(np.ones(count, bool), fit.drift, drift.SIZES[::3])
        if not tried or np.min(list(tried.values()) - own) > -self._margin:
            return []
        for column in np.tile(np.eye(count, dtype=bool), (1 + (count > 1), 1)):
            sizes = best_with(column, sizes, np.append(0, drift.SIZES))
        return [(replace(fit, drift=sizes), tried[tuple(sizes)])]
