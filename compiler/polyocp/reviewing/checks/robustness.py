"""Whether the loop at rest bears errors in the plant's gains and dead times, and how large."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polyocp.problem.plant.transfer import fractions_of
from polyocp.reviewing import changes
from polyocp.reviewing.running.bench import Bench, Experiment
from polyocp.reviewing.running.budget import Budget
from polyocp.reviewing.running.loops import Run
from polyocp.reviewing.running.plants import Plant
from polyocp.reviewing.running.programme import Programme, load_with_room
from polyocp.reviewing.running.trends import Trend
from polyocp.reviewing.verdicts import Verdict, listed, percent, samples

MODEST = 0.2
_NUDGE = 0.002  # of an input's room, so small that the loop answers linearly
_AMPLIFIED = 30  # times the motion that the nudge causes on the plant without an error


@dataclass(frozen=True)
class Error:
    """One way in which the plant can be off, and the sizes to try, in rising order."""

    name: str  # with a place for the size
    apply: Callable[[float], Plant]
    sizes: Sequence[float]
    modest: float | None  # the size that any loop must bear
    show: Callable[[float], str] = percent

    def named(self, size: float) -> str:
        return self.name.format(self.show(size))


@dataclass(frozen=True)
class Margin:
    name: str
    borne: str | None  # the largest size at which the loop came back to rest
    lost: str | None  # the least at which it was lost
    is_fragile: bool


class Probe:
    """Nudges the loop at rest, for one sample, and sees whether it comes back."""

    def __init__(self, bench: Bench, programme: Programme) -> None:
        self._bench, signals = bench, bench.signals
        # While an input is saturated its loop is open, and no error shows.
        rests = [e for e in (programme.from_x0, *programme.steps) if not e.trend.is_lost]
        self.rest = min(rests, key=lambda e: signals.saturated(e.run.signals[-1:]).sum())
        self._nudge = load_with_room(bench, self.rest.run.signals[-1], _NUDGE)
        self._usual: tuple[float, float] | None = None
        run = self.run(bench.plant, bench.budget.share(0.2)).run
        self._usual = max(self._speed(run), 1e-5), max(self._distances(run).max(), 1e-5)

    def run(self, plant: Plant, budget: Budget) -> Experiment:
        start = self.rest.end
        loop = start.fork(budget, plant.with_load(self._nudge))
        loop.run(1, budget)
        loop = dataclasses.replace(loop, plant=plant)
        return Experiment("at rest", start, *self._bench.settle(loop, budget, self._judge), loop)

    def errors(self) -> Iterator[Error]:
        plant, centre = self._bench.plant, self.rest.end.past[-1]
        nu, names = len(centre), self._bench.problem.input_names
        up, down = (MODEST, 0.5, 1, 2), (MODEST, 0.35, 0.5, 0.75)

        def gains(signs: np.ndarray) -> Callable[[float], Plant]:
            return lambda size: plant.with_gains(1 + size * signs, centre)

        each = "a gain" if nu == 1 else "all gains"
        yield Error(f"{each} {{}} higher", gains(np.ones(nu)), up, MODEST)
        if longest := plant.dead_time:
            # A dead time of a few samples is rarely known to better than one.
            modest = max(MODEST, min(1 / longest, 0.5))
            each = "a dead time" if nu == 1 else "all dead times"
            for sign, way, more in ((1, "longer", (0.5, 1, 2)), (-1, "shorter", (0.5, 1))):
                sizes = [modest, *(size for size in more if size > 1.1 * modest)]
                yield Error(f"{each} {{}} {way}", _stretched(plant, sign), sizes, modest)
        else:
            sizes = [0.5, 1, 2, 4]
            yield Error("a dead time of {}", lambda n: plant.with_dead_times(1, n), sizes, None, samples)
        yield Error(f"{'a gain' if nu == 1 else 'all gains'} {{}} lower", gains(-np.ones(nu)), down, MODEST)
        for sign in (1, -1) if nu > 1 else ():
            signs = sign * (-1.0) ** np.arange(nu)
            higher = listed([names[j] for j in np.flatnonzero(signs > 0)][:3]).replace("{", "{{").replace("}", "}}")
            yield Error(f"the gain of {higher} {{}} higher, and the rest lower", gains(signs), down, MODEST)
        yield from self._path_error(centre)

    def _path_error(self, centre: np.ndarray) -> Iterator[Error]:
        """The paths of a transfer function err one by one. The largest relative gain is worst."""
        problem, plant = self._bench.problem, self._bench.plant
        is_transfer = problem.spec and fractions_of(problem.spec.plant) is not None
        rows = list(plant.measured)
        if not (is_transfer and min(len(rows), problem.nu) > 1 and plant.dynamics is None):
            return
        if np.abs(np.linalg.eigvals(plant.A)).max() > 1 - 1e-9:
            return
        steady = np.linalg.solve(np.eye(len(plant.A)) - plant.A, plant.B.sum(axis=0))
        gains = (plant.C @ steady + plant.D.sum(axis=0))[rows] * self._bench.signals.unit[self._bench.signals.u]
        gains /= self._bench.signals.unit[self._bench.signals.y][rows, None]
        relative = gains * np.linalg.pinv(gains).T
        row, j = map(int, np.unravel_index(relative.argmax(), relative.shape))
        path = f"{problem.input_names[j]} to {problem.output_names[rows[row]]}"
        path = path.replace("{", "{{").replace("}", "}}")
        yield Error(
            f"the gain from {path} alone {{}} lower",
            lambda size: plant.with_path_gain(rows[row], j, 1 - size, centre),
            (MODEST, 0.35, 0.5, 0.75),
            MODEST,
        )

    def _judge(self, run: Run, trend: Trend) -> Trend:
        if self._usual is None or trend.is_lost:
            return trend
        speed, distance = self._usual
        late = self._distances(run)[-(len(run) // 4 + 1) :]
        if self._speed(run) > _AMPLIFIED * speed and late.max() > _AMPLIFIED * distance:
            return Trend.DIVERGES
        if late.max() > 3 * distance and trend is Trend.OPEN:
            is_growing = late.max() >= self._distances(run).max()
            return Trend.SUSPECT if is_growing else trend
        return trend

    def _speed(self, run: Run) -> float:
        signals = self._bench.signals
        moves = np.diff(np.vstack([self.rest.run.signals[-1], run.signals]), axis=0)
        return float(np.abs(moves / signals.unit)[:, signals.valued].max())

    def _distances(self, run: Run) -> np.ndarray:
        signals = self._bench.signals
        moved = (run.signals - self.rest.run.signals[-1]) / signals.unit
        return np.abs(moved[:, signals.valued]).max(axis=1)

    def growth(self, run: Run) -> float:
        assert self._usual is not None
        return float(self._distances(run).max() / self._usual[1])


def _stretched(plant: Plant, sign: int) -> Callable[[float], Plant]:
    return lambda size: plant.with_dead_times(1 + sign * size)


def check(bench: Bench, probe: Probe) -> Verdict:
    modest = [(error, error.modest) for error in probe.errors() if error.modest]
    undecided = []
    for place, (error, size) in enumerate(modest):
        share = bench.budget.share(min(2 / (len(modest) - place), 1))
        trial = probe.run(error.apply(size), share) if share.left > 0 else None
        if trial and trial.trend.is_lost:
            text = (
                f"With {error.named(size)} in the plant, the loop is lost: in "
                f"{samples(len(trial.run))} a small nudge at rest grows to "
                f"{probe.growth(trial.run):.2g} times its usual effect, and does not die out."
            )
            hint = "Slow the loop down by dearer inputs or a larger v, or improve the model."
            return Verdict("found", text, changes.calming(bench), hint)
        if not (trial and trial.trend is Trend.SETTLED):
            undecided.append(error.named(size))
    if undecided:
        text = f"With {undecided[0]}, the loop had neither come to rest nor been lost"
        return Verdict("skipped", f"{text} within the budget of work.")
    borne = f"errors of {percent(MODEST)} in its gains"
    if stretch := next((size for error, size in modest if "dead time" in error.name), None):
        borne += f" and of {percent(stretch)} in its dead times"
    return Verdict("passed", f"The loop bears {borne}.")


def margins(probe: Probe, budget: Budget) -> list[Margin]:
    errors, found = list(probe.errors()), []
    for place, error in enumerate(errors):
        share, borne, lost = budget.share(min(2 / (len(errors) - place), 1)), None, None
        for size in error.sizes:
            trend = probe.run(error.apply(size), share).trend if share.left > 0 else Trend.OPEN
            if trend.is_lost:
                lost = size
                break
            borne = size if trend is Trend.SETTLED else borne
        texts = (None if size is None else error.show(size) for size in (borne, lost))
        is_fragile = lost is not None and lost == error.modest
        found.append(Margin(error.name.format("…"), next(texts), next(texts), is_fragile))
    return found
