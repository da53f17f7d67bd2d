"""A solution's distributions, against disturbances drawn by scipy and fed through its policy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from polyocp import PCE, ChanceConstraint, Empirical, Gamma, Normal, PerStep, StochasticOCP

RUNS = 200_000
LOG = np.random.default_rng(0).exponential(0.1, 300)


@pytest.fixture(scope="module")
def solution():
    z = PCE.of(Normal(0, 1))
    return StochasticOCP(
        N=4,
        A=0.9,
        B=1,
        Q=1,
        R=10,
        x0=0.2,
        w=PerStep([Gamma(0.5, 5), 0.05 * (z**2 + z), stats.laplace(0, 0.1), Empirical(LOG)]),
        constraints=[ChanceConstraint(x=0, lower=-0.2, upper=0.5, risk=0.6, name="band")],
    ).solve()


@pytest.fixture(scope="module")
def states(solution):
    rng = np.random.default_rng(1)
    z = rng.normal(size=RUNS)
    w = [rng.gamma(0.5, 0.2, RUNS), 0.05 * (z**2 + z), rng.laplace(0, 0.1, RUNS)]
    return solution.apply(np.column_stack([*w, rng.choice(LOG, RUNS)]))[0][:, :, 0]


def test_violation_probabilities(solution, states):
    observed = np.mean((states < -0.2) | (states > 0.5), axis=0)[1:]
    assert observed.min() > 0.02
    assert_allclose(solution.constraints["band"].violation_probability, observed, atol=2e-3)


def test_a_difference_of_states_from_a_pickled_solution(solution, states):
    change = solution.state(4)[0] - pickle.loads(pickle.dumps(solution)).state(2)[0]
    assert stats.kstest(states[:, 4] - states[:, 2], change.cdf).statistic < 4e-3


def test_sampled_paths(solution, states):
    sampled = solution.sample(RUNS, rng=2)[0][:, :, 0]
    assert stats.ks_2samp(sampled.max(axis=1), states.max(axis=1)).statistic < 6e-3
