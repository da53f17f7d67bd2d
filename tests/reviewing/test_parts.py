"""The parts of the review that need no solver."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polyocp import ChanceConstraint, MeanConstraint, Normal, PerStep, StochasticOCP
from polyocp.lowering.pipeline import lower
from polyocp.problem.reading import read
from polyocp.reviewing import changes
from polyocp.reviewing.checks import horizon, scope
from polyocp.reviewing.report.charts import BOTTOM, TOP, chart
from polyocp.reviewing.running.plants import plant_of
from polyocp.reviewing.running.signals import Signals
from polyocp.reviewing.running.trends import Trend, trend_of
from tests.support.reviewed import process

quick = settings(max_examples=40, deadline=None, derandomize=True)
CART = {"N": 5, "A": [[1, 0.5], [0, 1]], "B": [0.125, 0.5], "R": 1}


def step_response(plant, u, steps=25):
    x, past, outputs = np.zeros(len(plant.A)), np.zeros((plant.dead_time + 1, len(u))), []
    for _ in range(steps):
        past = np.vstack([past[1:], u])
        outputs.append(plant.outputs(x, past.ravel()))
        x = plant.advance(x, past.ravel(), np.zeros(plant.G.shape[1]))
    return np.array(outputs)


def lag(gain, time, delay):
    return gain * (1 - np.exp(-np.maximum(np.arange(25) - delay, 0) / time))


@pytest.mark.parametrize(("factor", "gain"), [(1, 1), (1.5, 1.2), (0.5, 0.8), (1.2, 1)])
def test_a_plant_with_errors_has_the_response_of_its_transfer_function(factor, gain):
    plant = plant_of(process(input_delay=4))
    plant = plant.with_dead_times(factor).with_gains(np.array([gain]), np.zeros(1))
    error = step_response(plant, [1])[:, 0] - lag(2 * gain, 10, 4 * factor)
    assert np.abs(error).max() < (1e-12 if 4 * factor % 1 == 0 else 2e-3)


def test_an_error_in_one_path_leaves_the_others():
    system = control.tf([[[1], [2]], [[3], [4]]], [[[5, 1], [6, 1]], [[7, 1], [8, 1]]])
    problem = process(system, input_delay=[[0, 2], [1, 3]], v=[Normal(0, 0.1)] * 2)
    plant = plant_of(problem).with_path_gain(0, 1, 0.5, np.zeros(2))
    expected = lag(1, 5, 0) + lag(1, 6, 2), lag(3, 7, 1) + lag(4, 8, 3)
    assert np.allclose(step_response(plant, [1, 1]).T, expected)


def trend(speed, position=0.0, limits=()):
    """Of a cart whose speed alone has a weight, and whose input is the speed too."""
    problem = StochasticOCP(**CART, Q=[0, 1], x0=[1, 1], constraints=limits)
    signals = Signals(problem, lower(problem).units, True)
    run = np.zeros((len(speed), signals.size))
    run[:, 0], run[:, 1], run[:, signals.u] = position, speed, speed[:, None]
    return trend_of(run, signals.reference, signals, False, 2e-4)


@quick
@given(st.integers(1, 5), st.integers(20, 3000), st.floats(1e-3, 1e3))
def test_a_power_of_time_in_a_state_without_a_weight_is_no_divergence(power, steps, size):
    t = np.arange(steps)
    assert not trend(0.5**t, size * (1.0 * t) ** power).is_lost


@quick
@given(st.floats(0.9, 0.99999), st.floats(0, 3), st.integers(20, 3000))
def test_a_slow_decay_is_no_divergence(pole, frequency, steps):
    t = np.arange(steps)
    assert not trend(100 * pole**t * np.cos(frequency * t)).is_lost


@quick
@given(st.floats(1.002, 1.5), st.sampled_from([0, 0.3, 1, np.pi]))
def test_an_unstable_pole_is_a_divergence(pole, frequency):
    t = np.arange(int(max(15 / np.log(pole), 100)))
    assert trend(pole**t * np.cos(frequency * t)) is Trend.DIVERGES


def test_a_lasting_oscillation_counts_only_against_a_limit():
    swings = np.clip(2 * np.sin(0.3 * np.arange(600)), -1, 1)
    assert trend(swings) is Trend.OPEN
    assert trend(swings, limits=[MeanConstraint(u=0, lower=-1, upper=1)]) is Trend.CYCLES


@pytest.mark.parametrize(
    ("fields", "outcome"),
    [
        ({"input_delay": 11}, "passed"),
        ({"input_delay": 11.5}, "passed"),
        ({"input_delay": 12}, "found"),
        ({"input_delay": 12, "constraints": [MeanConstraint(u=0, upper=1)]}, "found"),
        ({"input_delay": 12, "QN": "dare", "R": 0.1}, "passed"),
    ],
)
def test_the_horizon_must_outlast_the_dead_time(fields, outcome):
    assert horizon.check(process(**fields)).outcome == outcome


def test_an_input_may_reach_a_constraint_alone():
    fields = {"N": 3, "A": np.eye(2) / 2, "B": np.eye(2), "Q": [1, 0], "R": 1}
    assert "u1 never moves" in horizon.check(StochasticOCP(**fields)).text
    for limit in (MeanConstraint(x=1, lower=1), MeanConstraint(u=[1, -1], upper=0)):
        assert horizon.check(StochasticOCP(**fields, constraints=[limit])).outcome == "passed"


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"Q": 1}, None),
        ({"Q": 1, "constraints": [MeanConstraint(x=0, upper=0, steps=-1)]}, None),
        ({"constraints": [MeanConstraint(x=0, upper=0)]}, None),
        ({"constraints": [MeanConstraint(x=0, upper=0, steps=-1)]}, "goal at step N"),
        ({"Q": 1, "r": [1, 2, 3, 4, 5]}, "gives r for one stretch"),
        ({"Q": 1, "w": PerStep([[Normal(0, 1 + k), 0] for k in range(5)])}, "gives w for one"),
    ],
)
def test_plans_that_are_not_repeated(fields, reason):
    found = scope.why_not_repeated(StochasticOCP(**CART, **fields))
    assert found is None if reason is None else reason in found


def test_a_change_rewrites_constraints_however_they_were_given():
    own = ChanceConstraint(x=1, lower=-3, upper=4, risk=0.2)
    problem = StochasticOCP(**CART, Q=1, constraints=[own], ubx=([1, 2], [0.1, 0.05]))
    limits = Signals(problem, lower(problem).units, True).limits
    (change,) = changes.rewritten(problem, limits[::2], "soften {}", lambda _: {"penalty": 7})
    resolved = read(problem.spec.changed(**change.arguments)).resolved
    assert {c.label: (c.upper[0, 0], c.risk, c.penalty) for c in resolved} == {
        "constraints[0]": (4, 0.2, 7),
        "ubx[0]": (1, 0.1, np.inf),
        "ubx[1]": (2, 0.05, 7),
    }


@quick
@given(st.floats(-1e9, 1e9), st.sampled_from([0, 1e-12, 1e-3, 1, 1e30]))
def test_a_chart_holds_its_line_and_tells_its_ticks_apart(level, size):
    drawn = chart("y", level + size * np.sin(np.arange(30)), 0.1)
    assert all(TOP <= float(point.split(",")[1]) <= BOTTOM for point in drawn.line.split())
    assert 2 <= len({text for _, text in drawn.y_ticks}) == len(drawn.y_ticks)
