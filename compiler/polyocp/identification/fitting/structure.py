"""Chooses the order and the dead times, by the Bayesian information criterion."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from polyocp.identification.fitting.predictor import Predictor
from polyocp.identification.fitting.records import Delays, Record, delayed, excerpt, scored_rows
from polyocp.identification.fitting.refinement import refine
from polyocp.identification.fitting.regression import MAX_DELAY, best_past, longest_past
from polyocp.identification.fitting.subspace import Subspace
from polyocp.identification.progress import Progress

MAX_ORDER = 30
ROWS_PER_PARAMETER = 4
_PATIENCE = 3  # orders that are tried beyond the best one
_LADDER = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, MAX_ORDER)
_LOW_ORDER = 6  # above this, the search spends fewer iterations on a candidate
_LAST_FIT_WORK = 1e9  # multiplications in one of its iterations


@dataclass(frozen=True)
class Candidate:
    predictor: Predictor
    delays: Delays
    score: float  # lower is better

    @property
    def order(self) -> int:
        return len(self.predictor.F)


def rows_needed(order: int, inputs: int, outputs: int) -> int:
    return ROWS_PER_PARAMETER * order * (inputs + 2 * outputs + 1) // outputs


def search_excerpt(records: list[Record]) -> list[Record]:
    return excerpt(records, rows=6000, longest=6000 // records[0].u.shape[1] + 500)


def choose(
    records: list[Record], guess: Delays, order: int | None, progress: Progress
) -> Candidate:
    """The best order and dead times, on an excerpt."""
    sample = search_excerpt(records)
    search = _Search(sample, guess, order, progress)
    best = search.best_delays(search.best_order(guess))
    while max(guess) < max(best.delays) == search.lead < min(MAX_DELAY, max(map(len, sample)) // 4):
        # A dead time has run into the search's bound.
        search = _Search(sample, guess := best.delays, order, progress)
        best = search.best_delays(search.best_order(guess))
    # A dead time that is too long costs accuracy, and one that is too short costs states.
    for delays in dict.fromkeys([best.delays, (0,) * len(guess)]):
        if delays != guess:
            trial = search.best_order(delays, best.order + 1)
            best = search.best_delays(trial) if trial.score < best.score else best
    return search.fewer_states(best)


def finish(predictor: Predictor, delays: Delays, records: list[Record]) -> Predictor:
    """Fits it to as many rows as time allows."""
    chosen = delayed(affordable_rows(predictor, records), delays)
    thorough = scored_rows(chosen) * len(predictor.F) < 40_000
    return refine(predictor, chosen, *((100, 0.01) if thorough else (8, 0.3)))[0]


def affordable_rows(predictor: Predictor, records: list[Record]) -> list[Record]:
    size = predictor.C.size + predictor.free_parameters
    rows = int(_LAST_FIT_WORK / (len(predictor.C) * size * (size + 200)))
    return excerpt(records, max(rows, 6000), max(2000, 10**7 // (size * len(predictor.C))))


def _score(candidate: Candidate) -> float:
    return candidate.score


class _Search:
    def __init__(
        self, records: list[Record], guess: Delays, order: int | None, progress: Progress
    ) -> None:
        self._records, self._order, self._progress = records, order, progress
        # All candidates are scored on the same rows.
        self.lead = max(guess) + min(8, max(map(len, records)) // 20)
        self._past = best_past(delayed(records, guess, self.lead))
        self._subspaces: dict[Delays, list[Subspace]] = {}

    def best_order(self, delays: Delays, most: int = MAX_ORDER) -> Candidate:
        """Climbs a ladder of orders, and then halves the gaps on both sides of the best rung."""
        rows = scored_rows(delayed(self._records, delays, self.lead))
        found = {1: self._fitted(delays, self._starts(delays, 1))}

        def best() -> Candidate:
            return min(found.values(), key=_score)

        def add(order: int) -> None:
            below = found[max(lower for lower in found if lower < order)].predictor
            starts = [*self._starts(delays, order), _grown(below, order)]
            found[order] = self._fitted(delays, starts)

        top = self._order or min(most, MAX_ORDER)
        for order in sorted({top, *(rung for rung in _LADDER if rung < top)} - {1}):
            affordable = rows >= rows_needed(order, len(delays), len(best().predictor.C))
            in_vain = sum(tried > best().order for tried in found)
            if not self._order and (in_vain >= _PATIENCE or not affordable):
                break
            add(order)
        if self._order:
            return found[self._order]
        while gaps := [
            (lower + upper) // 2
            for lower, upper in pairwise(sorted(found))
            if upper - lower > 1 and best().order in (lower, upper)
        ]:
            add(gaps[0])
        return best()

    def best_delays(self, best: Candidate) -> Candidate:
        """Moves one dead time at a time, for as long as that helps."""
        for column in range(len(best.delays)):
            for step in (-1, 1):
                start = best
                while (trial := self._shifted(best, column, step)) and trial.score < best.score:
                    best = trial
                if best is not start:
                    break
        return best

    def fewer_states(self, best: Candidate) -> Candidate:
        """A state may have been standing in for some samples of dead time."""
        while best.order > 1 and not self._order:
            longer = [_changed(best.delays, column, 1) for column in range(len(best.delays))]
            trials = [
                self._fitted(delays, starts)
                for delays in longer
                if max(delays) <= self.lead and (starts := self._starts(delays, best.order - 1))
            ]
            trial = min(trials, key=_score, default=best)
            if trials and (trial.order <= _LOW_ORDER or trial.score < best.score):
                trial = self.best_delays(trial)
            if trial.score >= best.score:
                break
            best = trial
        return best

    def _shifted(self, best: Candidate, column: int, step: int) -> Candidate | None:
        delays = _changed(best.delays, column, step)
        if not 0 <= delays[column] <= self.lead:
            return None
        return self._fitted(delays, [best.predictor])

    def _starts(self, delays: Delays, order: int) -> list[Predictor]:
        if delays not in self._subspaces:
            records = delayed(self._records, delays, self.lead)
            pasts = {longest_past(records, past, rows_each=4) for past in (self._past + 2, 30)}
            self._subspaces = {delays: [Subspace(records, past) for past in sorted(pasts)]}
        return [s.predictor(order) for s in self._subspaces[delays] if order <= s.highest_order]

    def _fitted(self, delays: Delays, starts: list[Predictor]) -> Candidate:
        records = delayed(self._records, delays, self.lead)
        order = len(starts[0].F)
        self._progress.show(f"trying order {order}, with dead times of {list(delays)} samples")
        trial, iterations, enough = (4, 30, 0.3) if order <= _LOW_ORDER else (0, 6, 2)
        if len(starts) > 1:
            raced = [refine(start, records, trial, enough) for start in starts]
            starts = [min(raced, key=lambda pair: pair[1])[0]]
        predictor, misfit = refine(starts[0], records, iterations, enough)
        # Initial states are parameters too, and a dead time must earn its place.
        count = predictor.free_parameters + order * len(records) / 2
        price = np.log(scored_rows(records)) * (count + np.count_nonzero(delays) / 2)
        return Candidate(predictor, delays, misfit + price)


def _changed(delays: Delays, column: int, step: int) -> Delays:
    return tuple(delay + step * (place == column) for place, delay in enumerate(delays))


def _grown(predictor: Predictor, order: int) -> Predictor:
    """The same predictions from more states, which nothing drives yet."""
    rng, extra = np.random.default_rng(len(predictor.F)), order - len(predictor.F)
    return Predictor(
        linalg.block_diag(predictor.F, np.diag(rng.uniform(0.5, 0.95, extra))),
        np.pad(predictor.G, [(0, extra), (0, 0)]),
        np.hstack([predictor.C, rng.normal(size=(len(predictor.C), extra))]),
    )
