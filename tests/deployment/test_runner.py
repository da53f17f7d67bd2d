"""When the runner writes, and what."""

import os
from datetime import datetime

import numpy as np
import pytest

from polyocp.deployment.live.link import Sample
from tests.deployment.oven import DT, MOST_CHANGE, MOST_POWER, N, Plant, oven
from tests.deployment.rig import Rig
from tests.support.compiled import compiled

SUPERVISED = 'mode = "mode"\nheartbeat = "beat"\nmax_missing = 3\nmax_failures = 2'
SET_POINT = '[references]\nheat = "target"'


def test_watching_writes_nothing_and_shows_what_it_would_do(rig):
    assert rig.run(10, top='heartbeat = "beat"', tables="[references]\nheat = 14") == ""
    assert rig.writes == []
    assert {(row["power"], row["mode"]) for row in rig.log} == {("4.0", "watching")}
    assert float(rig.log[-1]["proposed.power"]) == pytest.approx(4 + MOST_CHANGE)
    assert rig.screen.heard("The solver has not been verified")
    assert rig.screen.statuses[-1] == "watching | overruns 0 | heat 9.8, power 4 (would be 5.3)"


def test_automatic_mode_writes_what_step_gives(rig):
    rig.values |= {"target": 12.0, "weather": [1.0, 2.0, 3.0], "ceiling": 11.5, "deadline": 500}
    tables = f"""{SET_POINT}\npower = 2\n[forecasts]\noutside = "weather"
        [bounds]\ntop.upper = "ceiling"\n[values]\ntolerance = 1e-9\nmax_iterations = "deadline\""""
    rig.run(40, auto=True, tables=tables)
    solver, plant, u = compiled(oven()).Solver(), Plant(), [4.0]
    solver.update(y_ref=12, u_ref=2, outside=[1, 2] + [3] * (N - 2), tolerance=1e-9)
    solver.update(bounds={"top": (None, 11.5)})
    solver.restart(u=u, y=[plant.heat])
    for k in range(40):
        u = solver.step([plant.heat])
        assert rig.written()[k] == pytest.approx(u[0], abs=1e-9)
        plant.advance(u[0])


def test_the_change_to_automatic_has_no_bump_and_manual_ends_the_writes(rig):
    rig.values |= {"mode": False, "target": 2.2 * 6 + 1}
    rig.at(3, power=6.0)
    rig.at(150, mode=True)
    rig.at(160, mode=False)
    rig.run(165, top=SUPERVISED, tables=SET_POINT)
    assert list(rig.written()) == list(rig.written("beat")) == list(range(150, 160))
    np.testing.assert_allclose(list(rig.written().values()), 6, atol=1e-3)


def test_a_start_far_from_the_specs_state_has_no_bump(tmp_path, monkeypatch):
    rig = Rig(tmp_path, monkeypatch, power=6.5)
    rig.run(20, auto=True, tables=f"[references]\nheat = {rig.plant.heat}")
    np.testing.assert_allclose(list(rig.written().values()), 6.5, atol=1e-6)


@pytest.mark.parametrize("mode", [0, 2, -1, Sample(problem="bad"), Sample("1"), None])
def test_only_a_good_mode_of_one_is_automatic(rig, mode):
    rig.values["mode"] = mode
    rig.run(5, top=SUPERVISED)
    assert rig.writes == []


@pytest.mark.parametrize(
    ("reading", "why"),
    [
        (Sample(problem="its quality is bad"), "its quality is bad"),
        (Sample(9.8, age=3 * DT + 0.1), "it is stale"),
        (np.nan, "it is not finite"),
        (-999, "-999 is outside 0 to 50"),
        ("9.8", "it holds no number"),
        ([9.8, 9.9], "it holds no number"),
    ],
)
def test_missing_readings_give_control_back_until_it_is_asked_for_anew(rig, reading, why):
    rig.values["mode"] = True
    rig.force([2, 3, *range(6, 10)], heat=reading)
    rig.at(15, mode=False)
    rig.force([12], mode=Sample(problem="this is not manual mode"))
    rig.at(17, mode=True)
    assert rig.run(20, top=SUPERVISED, heat='{tag = "heat", lowest = 0, highest = 50}') == ""
    assert list(rig.written()) == [*range(8), 17, 18, 19]
    assert np.abs(np.diff(list(rig.written().values()))).max() < 0.2
    assert rig.written("beat")[8] == 0 and not rig.written("beat").keys() & range(9, 17)
    (message,) = rig.screen.heard("Gave control back")
    assert f"readings.heat: {why}" in message and "3 samples in a row" in message
    assert [rig.log[8][column] for column in ("heat", "mode", "note")] == ["", "gave back", message]


def test_with_auto_control_stays_given_back(rig):
    rig.force(range(2, 12), heat=np.nan)
    assert "readings.heat" in rig.run(30, auto=True)
    assert list(rig.written()) == list(range(11))


def test_a_slow_sensor_may_have_its_own_count(rig):
    rig.force([k for k in range(100) if k % 25], heat=np.nan)
    assert rig.run(100, auto=True, heat='{tag = "heat", max_missing = 30}') == ""
    assert len(rig.written()) == 100


@pytest.mark.parametrize("tag", ["heat", "power", "target"])
def test_control_is_not_taken_while_anything_is_missing(rig, tag):
    rig.values["target"] = 10.0
    rig.force(range(20), **{tag: np.nan})
    rig.run(22, auto=True, tables=SET_POINT)
    assert list(rig.written()) == [20, 21] and rig.log[0]["mode"] == "waiting"


def test_nothing_is_written_while_the_mode_cannot_be_read(rig):
    rig.values["mode"] = 1
    rig.force([3, 4], mode=Sample(problem="bad"))
    rig.run(7, top=SUPERVISED)
    assert list(rig.written()) == [0, 1, 2, 5, 6]


@pytest.mark.parametrize(
    ("least", "why"), [(7.5, "the solve: infeasible"), (np.nan, "bounds.supply.lower")]
)
def test_failed_solves_and_missing_values_give_control_back(rig, least, why):
    rig.values |= {"mode": True, "least": 0.0}
    rig.force(range(4, 10), least=least, power=4.0)  # the actuator is stuck
    assert why in rig.run(10, top=SUPERVISED, tables='[bounds]\nsupply.lower = "least"')
    assert max(rig.written()) <= 5


def test_crossed_bounds_are_not_taken(rig):
    rig.values |= {"least": 0.0, "most": 5.0}
    rig.at(3, least=6.0)
    tables = '[references]\nheat = 15\n[bounds]\nsupply = {lower = "least", upper = "most"}'
    assert "is crossed" in rig.run(12, auto=True, tables=tables)
    assert max(rig.written().values()) <= 5


def test_refused_writes_stop_the_heartbeat_and_give_control_back(rig):
    rig.values["mode"] = True
    rig.events |= {3: lambda: setattr(rig, "refuses", True)}
    rig.events |= {6: lambda: setattr(rig, "refuses", False)}
    assert "the write: it is refused" in rig.run(10, top=SUPERVISED)
    assert rig.written("beat") == {0: 1, 1: 2, 2: 3}


@pytest.mark.parametrize("kind", ["float64", "float32", "int16", "uint8"])
def test_no_input_is_beyond_the_hard_limits_whatever_the_tags_say(rig, kind):
    rig.kinds["power"] = kind
    rig.values |= {"target": 1e3, "most": 100.0, "top": 1e6}
    rig.at(15, target=-1e3)
    tables = f'{SET_POINT}\n[bounds]\nsupply = {{lower = -50, upper = "most"}}\ntop.upper = "top"'
    rig.run(30, auto=True, tables=tables)
    inputs = np.array([4, *rig.written().values()])
    assert len(inputs) == 31 and np.abs(np.diff(inputs)).max() <= MOST_CHANGE
    assert 0 <= inputs.min() < 1e-5 and 8 <= inputs.max() <= MOST_POWER


def test_the_applied_input_comes_from_its_own_tag(rig):
    rig.values |= {"valve": 4.0, "target": 15.0}
    rig.force(range(10), power=Sample(problem="it is not needed"))
    rig.run(10, auto=True, tables=SET_POINT, power='{tag = "power", applied = "valve"}')
    assert max(rig.written().values()) == pytest.approx(4 + MOST_CHANGE)


@pytest.mark.parametrize(("kind", "beats"), [("int8", [126, 127, 1, 0]), ("bool", [0, 1, 0, 1])])
def test_the_heartbeat_changes_at_each_sample_and_a_count_ends_on_zero(rig, kind, beats):
    rig.kinds["beat"] = kind
    rig.run(128 if kind == "int8" else 5, auto=True, top='heartbeat = "beat"')
    assert [value for _, name, value in rig.writes if name == "beat"][-4:] == beats


def delay(rig, seconds):
    return lambda: rig.clock.sleep_until(rig.clock.now() + seconds)


def test_overruns_are_counted_and_the_samples_stay_on_their_grid(rig):
    rig.events = {k: delay(rig, 0.7 * DT) for k in range(50)}
    rig.events |= {10: delay(rig, 1.2 * DT), 20: delay(rig, 2.8 * DT), 30: delay(rig, 5.1 * DT)}
    rig.run(40, auto=True)
    times = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rig.log])
    samples = (times - times[0]) / DT
    assert samples.tolist() == [k for k in range(46) if k not in (21, 22, 31, 32, 33, 34)]
    assert rig.screen.said[-1] == "Stopped after 40 samples, with 3 overruns and 6 skipped"
    assert rig.screen.heard("its readings were 2.55 s old") and len(rig.written().keys()) < 40
    assert rig.log[28]["power"] == rig.log[28]["applied.power"]


def test_a_loop_that_is_always_too_slow_gives_control_back(rig):
    rig.events = {k: delay(rig, 3.2 * DT) for k in range(3, 50)}
    assert "its readings were 1.6 s old" in rig.run(10, auto=True)
    assert list(rig.written()) == [0, 1, 2]


def test_after_a_kill_it_goes_on_as_if_nothing_had_happened(tmp_path, monkeypatch):
    """In the middle of a transient, with inputs still in the dead time."""

    def inputs(name, *runs, keep_log=True):
        (tmp_path / name).mkdir()
        rig = Rig(tmp_path / name, monkeypatch, power=1.0, noise=0.1)
        for samples in runs:
            rig.run(samples, auto=True)
            if not keep_log:
                os.remove(rig.folder / "oven.csv")
                rig.clock.sleep_until(rig.clock.now() + DT)
        return np.array(list(rig.written().values()))

    whole = inputs("whole", 30)
    np.testing.assert_allclose(inputs("killed", 5, 25), whole, atol=1e-6)
    assert np.abs(inputs("forgetful", 5, 25, keep_log=False) - whole).max() > 0.1


def test_a_long_pause_with_the_input_held_is_bridged_by_the_model(tmp_path, monkeypatch):
    """The plant is still on its way then, and must not be taken to be at rest."""
    rig = Rig(tmp_path, monkeypatch, power=1.0)
    rig.run(5, auto=True)
    rig.clock.sleep_until(rig.clock.now() + (N + 2.8) * DT)
    rig.run(1, auto=True)
    heats, solver = [float(row["heat"]) for row in rig.log], compiled(oven()).Solver()
    solver.restart(u=1, y=heats[:1])
    held = [solver.step([heat]) for heat in heats[:5]][-1]
    for heat in [np.nan] * (N + 2) + heats[5:]:
        expected = solver.step([heat], applied=held)[0]
    assert rig.written()[5 + N + 2] == pytest.approx(expected, abs=1e-6)


def test_nothing_is_written_after_a_long_pause_until_the_plant_is_seen(rig):
    rig.events[3] = delay(rig, 2 * N * DT)
    rig.force(range(4, 30), heat=np.nan)
    rig.run(10, auto=True)
    assert sorted(rig.written())[:4] == [0, 1, 2, 30]


@pytest.mark.parametrize("pause", [3, 100, 200])
def test_after_a_pause_it_goes_on_from_what_the_operator_has_set(rig, pause):
    rig.values["target"] = 9.8
    rig.run(10, auto=True, tables=SET_POINT)
    power = 4.0 if pause < N else 6.0
    rig.values |= {"power": power, "target": 2.2 * power + 1}
    rig.clock.sleep_until(rig.clock.now() + (pause + 0.8) * DT)
    rig.run(10, auto=True, tables=SET_POINT)
    unsettled = 2.2 * (power - 4) * 0.9 ** (pause - 2)  # what the heat has still to rise
    np.testing.assert_allclose(list(rig.written().values())[10:], power, atol=1e-6 + 2 * unsettled)
    assert len(rig.log) == 20 and bool(rig.screen.heard("Going on")) == (pause < 10 * N)


def test_a_full_disk_does_not_stop_control(rig, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    rig.events[2] = lambda: monkeypatch.setattr("polyocp.deployment.live.log.Log.write", full)
    rig.run(6, auto=True)
    assert len(rig.written()) == 6 and len(rig.screen.heard("No space left")) == 1
