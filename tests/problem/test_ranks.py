"""No decision on a rank, a size or a zero rests on the coordinates, the units or a residue."""

import numpy as np
import pytest
from scipy import linalg, signal, stats

from benchmarks.invariance.trial import unsettled
from polyocp import ChanceConstraint, Normal, SpecError, StochasticOCP
from polyocp.lowering.pipeline import lower

TRACKING = {"N": 10, "Qy": 1, "y_ref": 1, "R_du": 1}
CHAIN = np.eye(3) + 0.1 * np.eye(3, k=1)


def rewritten(A, B, C, seed):
    """In other units, and for odd seeds in other coordinates too."""
    rng = np.random.default_rng(seed)
    turn = stats.ortho_group.rvs(len(A), random_state=rng) if seed % 2 else np.eye(len(A))
    unit = 10 ** rng.uniform(-9, 9, (len(A), 1))
    return {
        "A": unit * (turn @ A @ turn.T) / unit.T,
        "B": unit * turn @ B,
        "C": C @ turn.T / unit.T,
    }


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("A", "blind", "seeing"),
    [
        (CHAIN, [0, 1, 0], [1, 0, 0]),
        (np.diag([1, 1, 0.5]), [1, 1, 1], [[1, 1, 1], [1, 0, 0]]),
        (linalg.block_diag(CHAIN, 0.9, 0.9, 1.1), [1, 0, 0, 1, 1, 0], [1, 0, 0, 1, 1, 1]),
    ],
)
def test_detectability(A, blind, seeing, seed):
    def spec(C):
        matrices = rewritten(A, np.ones((len(A), 1)), np.atleast_2d(C), seed)
        return StochasticOCP(**matrices, **TRACKING, v=[Normal(0, 1)] * len(matrices["C"]))

    assert spec(seeing).v is not None
    with pytest.raises(SpecError, match="not detectable"):
        spec(blind)


@pytest.mark.parametrize("seed", range(6))
def test_whether_the_sensors_show_an_offset(seed):
    def spec(tracked):
        A, C = np.array([[0.9, 0.1, 0], [0, 0.8, 0], [0, 0, 0.7]]), np.array([[1, 0, 0], tracked])
        fields = TRACKING | {"v": 0, "measured": 0, "offset_free": True}
        return StochasticOCP(**rewritten(A, np.eye(3)[:, 1:], C, seed), **fields)

    assert spec([2, 1e-17, -1e-17]).offset_free
    with pytest.raises(SpecError, match="too few sensors"):
        spec([2, 0, 1e-3])


@pytest.mark.parametrize("residue", [1e-17, -1e-30, 1e-12])
def test_a_residue_in_any_place_changes_neither_the_cost_nor_the_units(residue):
    clean = {
        "A": np.array([[0.9, 0.1, 0], [0, 0.8, 0], [0, 0, 0.7]]),
        "B": np.array([[0], [0.2], [0]]),
        "C": np.array([[1.0, 0, 0]]),
        "E": np.array([[0], [1.0], [0]]),
        "x0": np.zeros(3),
    }
    limit = ChanceConstraint(y=0, upper=0.4, risk=0.1)
    rest = TRACKING | {"Q": [0, 0, 1], "w": Normal(0, 0.01), "v": Normal(0, 0.01)}
    expected = StochasticOCP(**clean, **rest, constraints=[limit])
    cost, units = expected.solve().cost, lower(expected).units.z
    for name, matrix in clean.items():
        fields = clean | {name: np.where(matrix == 0, residue, matrix)}
        problem = StochasticOCP(**fields, **rest, constraints=[limit])
        assert problem.solve().cost == pytest.approx(cost, rel=1e-6)
        assert np.abs(np.log2(lower(problem).units.z / units)).max() <= 2


def test_a_residue_is_no_feed_through_but_a_small_gain_is():
    lags = {"A": 0.9 * np.eye(2), "B": np.eye(2), **TRACKING}
    for D in (np.full((2, 2), 1e-17), [[0, 1e-17], [0, 0]]):
        assert not StochasticOCP(**lags, D=D, v=0).D.any()
    units = np.outer([1e-15, 1], [1, 1e-15])
    assert StochasticOCP(**lags | {"C": np.zeros((2, 2))}, D=units).D.all()
    for D, C in (([[1e-9, 0], [0, 0]], np.eye(2)), ([[0, 1e-17], [0, 0]], np.diag([1e-17, 1]))):
        with pytest.raises(SpecError, match="feed-through"):
            StochasticOCP(**lags, C=C, D=D, v=0)


def test_an_output_that_nothing_moves_still_costs():
    problem = StochasticOCP(A=0.5, B=1, C=[[1], [0]], **TRACKING | {"y_ref": [0, 2]})
    assert problem.solve().cost == pytest.approx(11 * 2**2)


@pytest.mark.parametrize("times", [[1e3, 3e3, 1e4], [1e4, 3e4, 1e5], [100, 100, 200, 300, 500]])
def test_the_filter_of_very_slow_lags_is_steady(times):
    rates = 1 / np.array(times)
    system = signal.ZerosPolesGain([], -rates, rates.prod())
    fields = TRACKING | {"N": 20, "v": Normal(0, 0.01), "offset_free": True}
    assert unsettled(StochasticOCP.from_system(system, dt=1, **fields)) < 1e-6
