"""Plants from python-control and scipy.signal."""

import control
import numpy as np
import pytest
from scipy import signal

from polyocp import ChanceConstraint, SpecError, StochasticOCP

DOUBLE_INTEGRATOR = ([[0, 1], [0, 0]], [[0], [1]], np.eye(2), np.zeros((2, 1)))
FIELDS = {"N": 3, "Q": 1, "R": 1}


@pytest.mark.parametrize("make", [signal.StateSpace, control.ss])
def test_zero_order_hold(make):
    system = make(*DOUBLE_INTEGRATOR)
    problem = StochasticOCP.from_system(system, dt=0.2, E=[0, 2], c=[0, -9.8], **FIELDS)
    assert problem.A[0] == pytest.approx(np.array([[1, 0.2], [0, 1]]))
    held = np.column_stack([problem.B[0], problem.E[0], problem.c[0]])
    assert held == pytest.approx(np.outer([0.02, 0.2], [1, 2, -9.8]))
    with pytest.raises(SpecError, match="dt is needed"):
        StochasticOCP.from_system(system, **FIELDS)


@pytest.mark.parametrize("make", [signal.StateSpace, control.ss])
def test_a_discrete_system_is_taken_as_it_is(make):
    system = make(*DOUBLE_INTEGRATOR, dt=0.1)
    assert StochasticOCP.from_system(system, **FIELDS).A[0].tolist() == DOUBLE_INTEGRATOR[0]
    with pytest.raises(SpecError, match=r"already sampled at 0\.1"):
        StochasticOCP.from_system(system, dt=0.2, **FIELDS)


def test_names_come_along():
    system = control.ss(*DOUBLE_INTEGRATOR, states=["position", "speed"], inputs=["force"])
    limit = ChanceConstraint(u="force", lower=-0.1, risk=0.1)
    solution = StochasticOCP.from_system(system, dt=1, constraints=[limit], **FIELDS).solve([5, 0])
    assert solution.state_names == ("position", "speed")
    assert solution.u0 == pytest.approx([-0.1])


def test_a_matrix_is_no_system():
    with pytest.raises(SpecError, match="state-space system"):
        StochasticOCP.from_system(np.eye(2), dt=1, **FIELDS)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_unspecified_timebase_is_asked_about(dt):
    with pytest.raises(SpecError, match="continuous or discrete"):
        StochasticOCP.from_system(control.ss(*DOUBLE_INTEGRATOR, dt=None), dt=dt, **FIELDS)


@pytest.mark.parametrize("make", [signal.StateSpace, control.ss])
@pytest.mark.parametrize("flag", [True, np.True_, np.array(True), False])
def test_a_flag_is_no_sample_time(make, flag):
    with pytest.raises(SpecError, match="dt must be the sample time"):
        StochasticOCP.from_system(make(*DOUBLE_INTEGRATOR), dt=flag, **FIELDS)


@pytest.mark.parametrize(
    ("own", "dt"),
    [(0.1, np.float32(0.1)), (float(np.float32(0.3)), 0.3), (True, 0.5), (True, True)],
)
def test_the_same_sample_time_in_another_form(own, dt):
    problem = StochasticOCP.from_system(control.ss(*DOUBLE_INTEGRATOR, dt=own), dt=dt, **FIELDS)
    assert problem.A[0].tolist() == DOUBLE_INTEGRATOR[0]


def test_close_sample_times_are_told_apart():
    with pytest.raises(SpecError, match=r"dt is 0\.1000001, but .* at 0\.1$"):
        StochasticOCP.from_system(control.ss(*DOUBLE_INTEGRATOR, dt=0.1), dt=0.1000001, **FIELDS)


def test_the_sample_time_is_kept_where_it_is_stated():
    fields = {"N": 3, "Q": 1, "R": 1}
    assert StochasticOCP(A=0.9, B=1, **fields).dt is None
    assert StochasticOCP(A=0.9, B=1, dt=0.25, **fields).dt == 0.25
    assert StochasticOCP.from_system(control.ss(-1, 1, 1, 0), dt=2, **fields).dt == 2
    assert StochasticOCP.from_system(control.ss(0.9, 1, 1, 0, 0.5), **fields).dt == 0.5
    assert StochasticOCP.from_system(control.ss(0.9, 1, 1, 0, True), **fields).dt is None
    assert StochasticOCP.from_dynamics(lambda x, u, w: u - x, dt=3, nu=1, x0=[0], **fields).dt == 3
    with pytest.raises(SpecError, match="dt must be positive"):
        StochasticOCP(A=0.9, B=1, dt=0, **fields)
