"""polyocp-identify: its report, its files, and the user's edits to them."""

import runpy

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from polyocp.analysis.plots.held_out import report_figure
from polyocp.identification import Model
from polyocp.identify_cli import main
from polyocp.plot import coverage
from tests.support.logged import Plant

ODD = "lev\"el'\\ */ $x{0}"
COLUMNS = ["--input", "valve", "pump", "--output", ODD, "--time", "time"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, seed=0):
        log = Plant(0.8, [[0.2, -0.3]], 1).log(300, seed)
        log.set_axis(["time", "valve", "pump", ODD], axis=1).to_csv("log.csv", index=False)
        return CliRunner().invoke(main, ["log.csv", *(arguments or COLUMNS), "--order", "1"])

    return command


def test_the_report_and_the_spec(run, tmp_path, monkeypatch):
    result = run()
    assert result.exit_code == 0, result.output
    assert "inside the 90% band" in result.output
    assert (tmp_path / "spec.report.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "spec.py").read_text().splitlines()) < 30
    monkeypatch.chdir(tmp_path.parent)
    problem = runpy.run_path(str(tmp_path / "spec.py"))["problem"]
    assert (problem.input_names, problem.output_names) == (("valve", "pump"), (ODD,))
    solution = problem.solve()
    assert solution.status == "optimal"
    assert solution.u0 == pytest.approx([40, 40], abs=0.3)


def test_the_flags_for_a_step_test(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (f"{k},4,7,{3 - 3 * 0.95**k + 0.01 * (-1) ** (k // 2)}\n" for k in range(200))
    (tmp_path / "log.csv").write_text("time,u,v,y\n" + "".join(rows))
    words = ["log.csv", "--input", "u", "--output", "y", "--time-unit", "min", "--order", "1"]
    result = CliRunner().invoke(main, [*words, "--input-before", "-2"])
    assert result.exit_code == 0, result.output
    model = Model.load("spec.model.json")
    assert (model.dt, model.report.paths[0].gain) == (60, pytest.approx(0.5, abs=0.01))
    for value, message in (("v=1", "'v' is no input"), ("u=low", "not a valid float")):
        assert message in CliRunner().invoke(main, [*words, "--input-before", value]).output


def test_the_plot_shows_the_reports_figures(run):
    from matplotlib.figure import Figure

    run()
    model = Model.load("spec.model.json")
    line = coverage(model, ax=Figure().subplots()).lines[0]
    assert line.get_ydata() == pytest.approx(100 * model.report.coverage[:, 0])
    first, _, beside, _ = report_figure(model, Figure()).axes
    assert first.lines[0].get_ydata()[-1] == pytest.approx(1, abs=0.1)
    log, *curves = (line.get_ydata() for line in beside.lines)
    assert log == pytest.approx(pd.read_csv("log.csv")[ODD].to_numpy()[-len(log) :])
    assert np.std(curves[0] - log) < 0.1 * np.std(log)
    assert np.std(np.append(*curves[1:]) - log) < 0.1 * np.std(log)


@pytest.mark.slow
def test_edits_are_never_overwritten(run, tmp_path):
    spec, model = tmp_path / "spec.py", tmp_path / "spec.model.json"
    run()
    first = spec.read_text()
    run(seed=1)
    assert spec.read_text() != first
    spec.write_text(edited := first.replace("risk=0.05", "risk=0.01"))
    stored = model.read_text()
    assert "Kept your edited spec.py" in run(seed=2).output
    assert (spec.read_text(), model.read_text() == stored) == (edited, False)
    assert "for other columns" in run("--input", "valve", "--output", ODD).output
    model.write_text(stored := model.read_text().replace('"dt": 0.5', '"dt": 5'))
    assert "spec.model.json has been edited" in run().output
    assert (spec.read_text(), model.read_text()) == (edited, stored)


def test_another_file_of_that_name_is_left_alone(run, tmp_path):
    (tmp_path / "mine.py").write_text("x = 1")
    result = run(*COLUMNS, "-o", "mine.py")
    assert (result.exit_code, (tmp_path / "mine.py").read_text()) == (1, "x = 1")
    assert "Choose another name" in result.output


def test_a_bad_log_writes_nothing(run, tmp_path):
    result = run("--input", "valv", "--output", ODD)
    assert result.exit_code == 1
    assert "log.csv: there is no column 'valv'. Did you mean 'valve'?" in result.output
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]
