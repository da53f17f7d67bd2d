"""Random plants as process engineers have them. Time is counted in samples."""

import functools
from dataclasses import dataclass

import control
import numpy as np
from scipy import linalg, signal

STEPS = 40  # of a step response
SHAPES = [(1, 1)] * 3 + [(1, 2), (2, 1)] * 2 + [(2, 2)] * 4 + [(2, 3), (3, 2), (3, 3)]


@dataclass
class Path:
    """top / bottom is stable. A path that `persists` also passes its output's persistent poles."""

    top: np.ndarray
    bottom: np.ndarray
    persists: bool
    delay: float


@dataclass
class Plant:
    """The last `nw` inputs are disturbances."""

    paths: dict[tuple[int, int], Path]
    persistent: list[np.ndarray]  # for each output, a denominator that its paths share
    ny: int
    nu: int
    nw: int

    @property
    def shape(self):
        return self.ny, self.nu + self.nw

    def fraction(self, i, j):
        if (path := self.paths.get((i, j))) is None:
            return np.zeros(1), np.ones(1)
        return path.top, np.polymul(path.bottom, self.persistent[i] if path.persists else 1)

    @property
    def gains(self):
        """From the inputs to the outputs, at rest. None with an integrator."""
        if any(bottom[-1] == 0 for bottom in self.persistent):
            return None
        fractions = (self.fraction(*at) for at in np.ndindex(self.ny, self.nu))
        return np.reshape([top[-1] / bottom[-1] for top, bottom in fractions], (self.ny, self.nu))

    @functools.cached_property
    def delays(self):
        """A missing path has its input's longest dead time."""
        table = np.full(self.shape, -1.0)
        for at, path in self.paths.items():
            table[at] = path.delay
        return np.where(table < 0, table.max(axis=0), table)

    @functools.cached_property
    def step_responses(self):
        """By step, output and input, from scipy. Dead times are whole or half samples."""
        responses = np.zeros((STEPS, *self.shape))
        for (i, j), path in self.paths.items():
            late = round(2 * path.delay)
            y = signal.step(self.fraction(i, j), T=np.arange(2 * STEPS) / 2)[1]
            responses[:, i, j] = np.pad(y, (late, 0))[: 2 * STEPS : 2]
        return responses

    @functools.cached_property
    def matrices(self):
        """Continuous A, B and C, from scipy's companion forms. B has a column for each path."""
        lags = [companion(path.top, path.bottom) for path in self.paths.values()]
        levels = [companion([1], bottom) for bottom in self.persistent]
        A, B, C, D = (linalg.block_diag(*parts) for parts in zip(*lags, strict=True))
        A2, B2, C2, _ = (linalg.block_diag(*parts) for parts in zip(*levels, strict=True))
        owner = np.eye(self.ny)[:, [i for i, _ in self.paths]]
        through = owner * [path.persists for path in self.paths.values()]
        A = np.block([[A, np.zeros((len(A), len(A2)))], [B2 @ through @ C, A2]])
        return A, np.vstack([B, B2 @ through @ D]), np.hstack([(owner - through) @ C, C2])

    @functools.cached_property
    def sampled(self):
        """A, B and C over one sample, with the earlier inputs of the dead times as states."""
        A, paths, C = self.matrices
        half, early, *_ = signal.cont2discrete((A, paths, C, np.zeros((len(C), 1))), 0.5)
        depths, nx = np.ceil(self.delays.max(axis=0)).astype(int), len(A)
        size = nx + depths.sum()
        step = np.zeros((size, size + len(depths)))
        step[:nx, :nx] = half @ half

        def place(j, age):
            return nx + depths[:j].sum() + age - 1 if age else size + j

        for column, ((_, j), path) in zip(early.T, self.paths.items(), strict=True):
            step[:nx, place(j, int(np.ceil(path.delay)))] += half @ column
            step[:nx, place(j, int(path.delay))] += column
        for j, depth in enumerate(depths):
            for age in range(depth):
                step[place(j, age + 1), place(j, age)] = 1
        return step[:, :size], step[:, size:], np.pad(C, [(0, 0), (0, size - nx)])


def companion(top, bottom):
    if len(bottom) == 1:  # scipy would give a gain a state
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.array([top]) / bottom[0]
    return signal.tf2ss(top, bottom)


def draw_plant(rng):
    (ny, nu), nw = SHAPES[rng.integers(len(SHAPES))], int(rng.random() < 0.4)
    # Few time constants, so that they repeat within a path and between paths.
    times = np.round(10 ** rng.uniform(-0.7, 1.7, rng.integers(2, 5)), 1)
    kinds = [[1], [1, 0], [1, 0, 0], [rng.integers(8, 40), -1]]
    persistent = [np.array(kinds[k], float) for k in rng.choice(4, ny, p=[0.65, 0.25, 0.04, 0.06])]
    delays = rng.integers(0, 4, (ny if rng.random() < 0.4 else 1, nu + nw)) * (rng.random() < 0.6)
    delays = delays + 0.5 * (rng.random(delays.shape) < 0.4) * (rng.random() < 0.3)
    paths = {}
    for i, j in np.ndindex(ny, nu + nw):
        is_main = i == j % ny or j == i % nu
        if is_main or rng.random() < 0.8:
            persists = len(persistent[i]) > 1 and (is_main or rng.random() < 0.7)
            top, bottom = _draw_lags(rng, times, least=0 if persists else 1)
            gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.7, 0.7) / (4 if persists else 1)
            paths[i, j] = Path(gain * top, bottom, persists, float(delays[i % len(delays), j]))
    return Plant(paths, persistent, ny, nu, nw)


def _draw_lags(rng, times, least):
    count = rng.integers(least, 4) if rng.random() < 0.95 else 5
    below, above = [[time, 1] for time in rng.choice(times, count)], []
    if rng.random() < 0.12:
        time = rng.choice(times)
        below.append([time**2, 2 * rng.uniform(0.1, 0.9) * time, 1])
    if len(below) > least and rng.random() < 0.35:  # an inverse response, or a lead
        above.append([rng.choice([-1, -1, 1]) * rng.choice(times), 1])
    if rng.random() < 0.15:
        top, bottom = control.pade(rng.uniform(0.3, 4), int(rng.integers(1, 6)))
        above.append(np.divide(top, top[-1]))
        below.append(np.divide(bottom, bottom[-1]))
    return (functools.reduce(np.polymul, factors, np.ones(1)) for factors in (above, below))
