"""Transfer functions become states with their response, in a layout that new numbers keep."""

import functools

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from polyocp import Normal, SpecError, StochasticOCP
from tests.support.compiled import compiled

STEPS = 30


def lags(*times):
    return functools.reduce(np.polymul, ([time, 1] for time in times), np.ones(1))


def spec(system, **fields):
    return StochasticOCP.from_system(system, **{"N": 10, "Qy": 1, "R_du": 1} | fields)


def step_responses(problem):
    """By step, output and input, of the plant with its dead times."""
    plant = problem.augmented
    state, responses = 0 * plant.B[0], []
    for _ in range(STEPS):
        responses.append(plant.C @ state + plant.D)
        state = plant.A[0] @ state + plant.B[0]
    return np.array(responses)


def by_scipy(top, bottom, delay=0):
    """At dt = 1, for a dead time of whole or half samples."""
    y = signal.step((top, bottom), T=np.arange(2 * STEPS) / 2)[1]
    return np.pad(y, (round(2 * delay), 0))[: 2 * STEPS : 2]


def in_unit(polynomial, unit):
    return np.multiply(polynomial, unit ** np.arange(len(polynomial), dtype=float)[::-1])


PADE = control.pade(2, 5)
PATHS = {
    "five lags": ([1], lags(20, 10, 5, 2, 1)),
    "a lag eight times": ([3], lags(*[2] * 8)),
    "Padé": (PADE[0], np.polymul(PADE[1], lags(50, 5))),
    "stiff, with a lead": ([400, 1], lags(1000, 3, 0.001)),
    "inverse response of a level": ([-4, 1], [*lags(6, 2), 0]),
    "a resonance twice": ([1, 0], np.polymul([4, 0.2, 1], [4, 0.2, 1])),
    "unstable, with feed-through": ([1, 2, 3], lags(-9, 2)),
}


@pytest.mark.parametrize("name", PATHS)
def test_a_path_has_its_response_and_its_states_in_any_unit_of_time_and_any_form(name):
    top, bottom = PATHS[name]
    expected, plain = by_scipy(top, bottom), spec(control.tf(top, bottom), dt=1)
    for unit in (1e-6, 1e-3, 3600, 6e7):
        excess = len(bottom) - len(top)
        gain = top[0] / bottom[0] / unit**excess
        factored = signal.ZerosPolesGain(np.roots(top) / unit, np.roots(bottom) / unit, gain)
        for system in (control.tf(in_unit(top, unit), in_unit(bottom, unit)), factored):
            problem = spec(system, dt=unit)
            assert problem.nx == len(bottom) - 1
            assert_allclose(step_responses(problem)[:, 0, 0], expected, rtol=1e-7, atol=1e-8)
            assert np.abs(problem.B).max() == pytest.approx(np.abs(plain.B).max(), rel=0.2)
    sampled = control.c2d(control.tf(top, bottom), 1)
    assert_allclose(step_responses(spec(sampled))[:, 0, 0], expected, rtol=1e-6, atol=1e-6)


def test_a_dead_time_in_powers_of_z():
    system = signal.dlti([0.2, 0.1], [1, -1.9, 0.9, *[0] * 20], dt=1)
    assert_allclose(
        step_responses(spec(system))[:, 0, 0], signal.dstep(system, n=STEPS)[1][0][:, 0]
    )


def test_new_numbers_change_neither_the_layout_nor_C():
    def plant(gain, lead, a, b, damping):
        tops = [[[gain * lead, gain], [1]], [[2], [gain]]]
        bottoms = [[[*lags(a, b), 0], [b, 1, 0]], [[a * a, 2 * damping * a, 1], lags(a, a)]]
        return spec(control.tf(tops, bottoms), dt=1, input_delay=[[0, 1.5], [2, 0]])

    first = plant(1, 2, 3, 7, 0.5)
    for numbers in [(1, 3, 3, 3, 1), (-40, 0, 9, 2, 4), (1e-6, -5, 7, 7, 0.1)]:
        assert np.array_equal(plant(*numbers).C, first.C)
    assert first.nx == 8
    assert first.augmented.dead_times[:, :2].tolist() == [[0, 1.5]] * 4 + [[2, 0]] * 4


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
def test_a_gain_of_zero_keeps_its_states():
    assert spec(signal.lti([0], lags(3, 2)), dt=1).nx == 2
    assert spec(signal.ZerosPolesGain([], [-1, -2], 0), dt=1).nx == 2


def test_the_state_of_a_lag_is_its_output():
    system = control.tf([[[2], [0]], [[0], [-3]]], [[[5, 1], [1]], [[1], [5, 1]]])
    assert spec(system, dt=1).C.tolist() == [[1, 0], [0, 1]]


def test_an_adapted_model_gives_the_input_of_a_new_spec():
    def plant(gain, lag):
        system = control.tf([[[gain], [1, 1]]], [[lags(lag), lags(4, lag)]])
        return spec(system, dt=1, y_ref=1, v=Normal(0, 0.1), runtime=["A", "B"])

    old, new = plant(1, 4), plant(3, 9)
    assert old.solve(A=new.A[0], B=new.B[0]).u0 == pytest.approx(new.solve().u0, rel=1e-6)


@pytest.mark.parametrize("pole", [[1, 0], [1, 0, 0], [8, -1], [4, 0, 1]], ids=str)
@pytest.mark.parametrize(
    "delays", [np.zeros((2, 2)), np.add.outer([0, 2.5], [1, 0])], ids=["", "late"]
)
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_one_persistent_pole_between_two_inputs_and_two_outputs_is_kept_once(pole, delays, unit):
    gains, before, after = np.outer([1, -2], [1, 0.3]), [3, 5], [2, 3]
    bottoms = [[np.polymul(pole, lags(a, b)) for b in before] for a in after]
    units = np.outer([1, unit], [unit, 1])
    system = control.tf((gains * units)[..., None], bottoms)
    weights = {"Qy": [1, unit**-2], "R": [unit**2, 1]}
    problem = spec(system, dt=1, input_delay=delays, v=[Normal(0, 0.1), Normal(0, unit)], **weights)
    assert problem.nx == 8 + len(pole) - 1
    for i, j in np.ndindex(2, 2):
        expected = by_scipy([gains[i, j]], bottoms[i][j], delays[i, j])
        assert_allclose(step_responses(problem)[:, i, j] / units[i, j], expected, atol=1e-7)


def test_a_shared_integrator_with_a_dead_time_to_one_sensor_has_an_infinite_horizon():
    system = control.tf([[[1]], [[1]]], [[[1, 0]], [[1, 0]]])
    problem = spec(system, dt=1, input_delay=[[0], [2]], R=1, R_du=0, QN="dare", x0=[1])
    long = spec(system, dt=1, input_delay=[[0], [2]], R=1, R_du=0, N=40, x0=[1])
    assert problem.solve().cost == pytest.approx(long.solve().cost)


def test_integrators_with_rounding_residues_are_one():
    bottoms = [[[5, 1, 1e-17, -2e-18], [3, 1, -1e-16, 3e-17]]]
    assert spec(control.tf([[[1], [2]]], bottoms), dt=1, v=Normal(0, 1)).nx == 4


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf([1, 0, 0], [1, 1]), "more zeros than poles from input 0 to output 0"),
        (signal.ZerosPolesGain([], [-1 + 1j], 1), "complex poles without their conjugates"),
        (control.tf([1e-24], np.poly([0.999] * 8), 1), "too few digits"),
        (control.tf([1], [1, -1000]), "dt is far too long"),
    ],
)
def test_what_cannot_be_realised_is_refused(system, message):
    with pytest.raises(SpecError, match=message):
        spec(system, dt=1, N=50)


def test_a_wrong_realisation_is_caught(monkeypatch):
    roots = np.roots
    monkeypatch.setattr(np, "roots", lambda polynomial: roots(polynomial) * 1.0001)
    with pytest.raises(SpecError, match="cannot be turned into states from input 0 to output 0"):
        spec(control.tf([1], lags(20, 10, 5, 2, 1)), dt=1)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-3, 1e-9])
def test_five_lags_close_their_loop_in_single_precision(unit):
    top, bottom = PATHS["five lags"]
    fields = {"N": 30, "y_ref": 1, "R_du": 0.1, "v": Normal(0, 0.01), "offset_free": True}
    problem = spec(control.tf(top, in_unit(bottom, unit)), dt=unit, **fields)
    solver = compiled(problem, precision="single").Solver()
    A, B, C, *_ = signal.cont2discrete(signal.tf2ss([1.2], bottom), 1)
    x = np.zeros(5)
    for _ in range(400):
        x = A @ x + B @ solver.step(C @ x)
        assert solver.status == "optimal"
    assert C @ x == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("residue", [0, 1e-17, 1e-40])
def test_no_scale_of_the_other_paths_takes_an_integrator_away(residue):
    tops = [[[1], [residue], [1]], [[1], [1], [residue]], [[1], [1], [1e-5]]]
    bottoms = [[[1, 0], [2, 1], [2, 1]], [[9, -1], [9, -1], [2, 1]], [[9, -1]] * 3]
    responses = step_responses(spec(control.tf(tops, bottoms), dt=1))
    assert_allclose(responses[:, 0, 0], np.arange(STEPS), atol=1e-9)
