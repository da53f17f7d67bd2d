"""The FMU as an importer sees it, beside `step` of the same solver."""

import subprocess
import zipfile

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from tests.deployment.fmus import Unit, fmu_of
from tests.deployment.oven import DT, MOST_POWER, N, Plant, oven

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=[2, 3])
def built(request):
    return fmu_of(oven(), request.param)


@pytest.fixture
def unit(built, tmp_path):
    return Unit(built[0], tmp_path)


@pytest.fixture
def solver(built):
    return built[1].Solver()


def close_loop(unit, samples, plant=None):
    plant, inputs = plant or Plant(noise=0.1), []
    for _ in range(samples):
        unit.sample({"heat": plant.reading()})
        inputs.append(unit["power"])
        plant.advance(inputs[-1])
    return inputs


def test_it_validates_and_has_the_variables_of_the_manual(built, unit):
    assert validate_fmu(str(built[0])) == []

    def named(causality):
        return {name for name, v in unit.variables.items() if v.causality == causality}

    assert named("output") == {"power", "status", "failures", "estimate.core"}
    assert named("input") == {
        *("heat", "y_ref.heat", "u_ref.power", "applied.power", "use_applied"),
        *("outside", "outside.steps_ahead", *(f"outside.ahead[{k}]" for k in range(1, N))),
        *("bounds.top.upper", "bounds.supply.lower", "bounds.supply.upper"),
    }
    assert {"tolerance", "bounds.top.lower", "y_ref.heat.ahead[3]"} <= named("parameter")
    starts = [unit[name] for name in ("y_ref.heat", "outside", "bounds.supply.upper", "status")]
    assert starts == [10, 1, MOST_POWER, 6]


def test_it_holds_no_header_of_the_standard_and_exports_only_its_functions(built, unit):
    names = zipfile.ZipFile(built[0]).namelist()
    assert "documentation/licenses/LICENSE" in names
    assert not [name for name in names if "Functions.h" in name]
    listed = subprocess.check_output(["nm", "-D", "--defined-only", unit.fmu.dll._name], text=True)
    functions = {line.split()[-1] for line in listed.splitlines()}
    assert all(name.startswith("fmi") for name in functions)
    assert len(functions) == (34 if unit.is_fmi_2 else 75)  # all that the standard asks for


def test_a_loop_with_every_kind_of_input_gives_the_inputs_of_step(unit, solver):
    plant, forecast = Plant(noise=0.1), [2.0, 3.0, 5.0, 4.0]
    ahead = {f"outside.ahead[{k}]": value for k, value in enumerate(forecast) if k}
    events = {
        5: ({"y_ref.heat": 14}, {"y_ref": 14}),
        10: ({"outside": 2.0}, {"outside": 2}),
        15: (ahead | {"outside.steps_ahead": 3}, {"outside": forecast + [4] * (N - 4)}),
        20: ({"bounds.top.upper": 12}, {"bounds": {"top": (None, 12)}}),
        25: ({"bounds.supply.upper": 3.5}, {"bounds": {"supply": (0, 3.5)}}),
        30: ({"bounds.supply.upper": 1e30}, {"bounds": {"supply": (0, None)}}),
        35: (
            {"y_ref.heat.steps_ahead": 1, "y_ref.heat.ahead[1]": 9},
            {"y_ref": [14] + [9] * N},
        ),
        40: ({"y_ref.heat": 10, "y_ref.heat.steps_ahead": 0}, {"y_ref": 10}),
    }
    applied = None
    for k in range(60):
        variables, values = events.get(k, ({}, {}))
        y = np.nan if k in (7, 8) else plant.reading()
        by_hand = {"use_applied": applied is not None, "applied.power": applied or 0}
        unit.sample({"heat": y} | variables | by_hand)
        solver.update(**values)
        u = solver.step([y], applied=applied)
        assert unit["power"] == pytest.approx(u[0], abs=1e-7)
        assert unit["estimate.core"] == pytest.approx(solver.estimate[0], abs=1e-7)
        assert (unit["status"], unit["failures"], solver.status) == (0, 0, "optimal")
        applied = 3.0 if 45 <= k < 50 else None
        plant.advance(applied or u[0])
    assert unit.messages == []


@pytest.mark.parametrize(("parts", "start_time"), [(1, 0), (3, 0), (7, -2.3), (100, 1.8e9)])
def test_any_step_that_divides_the_sample_time(built, solver, tmp_path, parts, start_time):
    unit, plant = Unit(built[0], tmp_path, start_time), Plant(noise=0.1)
    for k in range(30):
        y = plant.reading()
        u = solver.step([y])[0]
        for part in range(parts):
            unit.set({"heat": 99.0 if part else y})  # only the sample instant's counts
            end = start_time + (k + (part + 1) / parts) * DT
            unit.advance(end - unit.time)
            assert unit["power"] == pytest.approx(u, abs=1e-9)
        plant.advance(u)


@pytest.mark.parametrize("lengths", [[2 * DT], [0.6 * DT, 0.6 * DT], [0], [np.nan]])
def test_a_step_across_a_sample_instant_is_refused(unit, lengths):
    with pytest.raises(FMICallException):
        for length in lengths:
            unit.advance(length)
    assert "must divide the sample time of 0.5 s" in unit.messages[-1]


def test_instances_share_nothing_and_a_reset_starts_again(built, unit, tmp_path):
    alone = close_loop(unit, 20)
    unit.fmu.reset()
    unit.initialise()
    other, plant, together = (
        Unit(built[0], tmp_path, starts={"y_ref.heat": 3}),
        Plant(noise=0.1),
        [],
    )
    for _ in range(20):
        other.sample({"heat": 15.0})
        together += close_loop(unit, 1, plant)
    assert together == alone
    assert other["power"] != alone[-1]


def test_a_saved_state_goes_on_exactly_also_in_another_instance(built, unit, tmp_path):
    unit.set({"y_ref.heat": 15.5})
    close_loop(unit, 6)
    unit.advance(DT / 2)
    saved, time = unit.state_function("get")(), unit.time

    def rest(unit):
        unit.time = time
        unit.advance(DT / 2)
        return close_loop(unit, 15)

    expected = rest(unit)
    unit.set({"y_ref.heat": 2})
    unit.state_function("set")(saved)
    assert rest(unit) == expected
    serial, other = unit.state_function("serialize")(saved), Unit(built[0], tmp_path)
    unit.state_function("free")(saved)
    unit.fmu.reset()  # so that the other cannot lean on this one's memory
    other.state_function("set")(other.state_function("deserialize")(serial))
    assert rest(other) == expected
    for wrong in (serial[:-1], b"x" + serial[1:]):
        with pytest.raises(FMICallException):
            other.state_function("deserialize")(wrong)


def test_an_outputs_start_value_makes_the_start_bumpless(built, tmp_path):
    plant = Plant(power=5.0)
    unit = Unit(built[0], tmp_path, starts={"power": 5.0, "y_ref.heat": plant.heat})
    np.testing.assert_allclose(close_loop(unit, 10, plant), 5.0, atol=1e-6)


def test_refused_values_and_failed_solves_are_told(unit, solver):
    unit.sample({"heat": 9.0, "y_ref.heat": np.nan, "bounds.supply.lower": 20})
    assert unit["power"] == pytest.approx(solver.step([9.0])[0])
    assert [message.split()[-1] for message in unit.messages] == ["y_ref", "bounds.supply"]
    unit.sample({"y_ref.heat": 10, "bounds.supply.lower": 7})  # beyond the rate limit's reach
    assert (unit["status"], unit["failures"], unit["power"]) == (1, 1, 7)
    assert unit.messages[-1].endswith("infeasible")


def test_wrong_calls_are_errors(unit):
    with pytest.raises(FMICallException):
        unit.set({"power": 1.0})
    with pytest.raises(FMICallException):
        unit.fmu.getBoolean([unit.variables["heat"].valueReference])
    with pytest.raises(FMICallException):
        unit.fmu.getBoolean([10**6])
    unit.fmu.terminate()
    with pytest.raises(FMICallException):
        unit.advance(DT)


def test_fmpy_simulates_it_as_it_is(built, solver):
    signal = np.array([(0, 9.0), (20, 9.0)], [("time", float), ("heat", float)])
    result = fmpy.simulate_fmu(str(built[0]), stop_time=5, input=signal)
    expected = [solver.step([9.0])[0] for _ in range(10)]
    np.testing.assert_allclose(result["power"][1:11], expected, atol=1e-9)
