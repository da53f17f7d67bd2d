"""What the summary, a closed-loop study and the plot say of risk and cost."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import polyocp
from polyocp import ChanceConstraint, Gamma, Normal, StochasticOCP
from polyocp.packaging.compiling import compile_package
from polyocp.packaging.options import Options
from polyocp.packaging.progress import Progress
from polyocp.packaging.summary import summarise
from polyocp.runtime.studies import tally
from tests.support.compiled import compiled
from tests.support.risky import pressed

# Lorenzen, Dabbene, Tempo and Allgöwer, arXiv 1511.03488.
CONVERTER = {"N": 8, "A": [[1, 0.0075], [-0.143, 0.996]], "B": [4.798, 0.115], "Q": [1, 10], "R": 1}
CONVERTER |= {"QN": "dare", "x0": [2.5, 2.8], "w": [Normal(0, 0.04)] * 2, "method": "auto"}


def summary(problem, folder):
    options = Options(folder, "tank", "riccati", True, "double", False)
    return summarise(compile_package(problem, options, Progress()))


def number(pattern, text):
    return float(re.search(pattern, text)[1].replace(",", ""))


def test_the_summary_says_what_auto_would_save(tmp_path):
    problem = pressed(Gamma(2))
    text, solution = summary(problem, tmp_path), problem.solve()
    run = 100 * solution.constraints["limit"].violation_probability.max()
    assert number(r"limit: 10% allowed, (\S+)% run", text) == pytest.approx(run, rel=0.01)
    cost = pressed(Gamma(2), method="auto").solve().cost
    assert number(r'"auto" on limit would cost ([\d.,]+),', text) == pytest.approx(cost, rel=1e-5)


def test_the_summary_has_the_worst_calibrated_risk(tmp_path):
    text = summary(pressed(Gamma(1), method="calibrated"), tmp_path)
    assert "limit: 10% allowed, 10% run" in text and "Saving" not in text
    assert 10 <= number(r"the worst from \d states is (\S+)%", text) < 11
    assert "calibrated takes the true quantile" in text


@pytest.fixture(scope="module")
def converter():
    limit = ChanceConstraint(x=0, upper=2, risk=0.2, name="current")
    return compiled(StochasticOCP(constraints=[limit], **CONVERTER))


def test_the_converter_runs_its_risk_while_the_bound_is_tight(converter):
    study = converter.Solver().simulate(steps=15, runs=10_000, seed=0)
    report, rates = study.constraints["current"], np.mean(study.x[:, 1:, 0] > 2, axis=0)
    assert rates[:5] == pytest.approx(0.2, abs=0.013)
    assert 0.2 > rates[5] > rates[7:].max() == 0  # the runs have left the bound
    assert (report.rate, report.worst_rate) == pytest.approx((rates.mean(), rates.max()), abs=1e-4)
    assert report.worst_step == 1 + rates.argmax()
    assert report.worst_interval[0] < report.risk < report.worst_interval[1]
    costs = np.sum(study.x[:, :-1] ** 2 @ [1, 10] + study.u[..., 0] ** 2, axis=1)
    assert study.mean_cost == pytest.approx(costs.mean())
    assert "current: 20% allowed; violated in" in str(study) and "mean cost" in str(study)


def test_a_study_follows_the_bounds_and_references_in_force(converter):
    solver, upper = converter.Solver(), np.linspace(2, 1, 11)
    solver.update(x_ref=[5, 0])
    study = solver.simulate(steps=10, runs=300, seed=0, bounds={"current": (None, upper)})
    assert study.constraints["current"].rate == pytest.approx(
        np.mean(study.x[:, 1:, 0] > upper[1:]), abs=1e-3
    )
    costs = np.sum((study.x[:, :-1] - [5, 0]) ** 2 @ [1, 10] + study.u[..., 0] ** 2, axis=1)
    assert study.cost == pytest.approx(costs)


@pytest.mark.parametrize("runs", [1, 40])
def test_the_interval_allows_for_steps_that_depend_on_each_other(runs):
    rng, covered = np.random.default_rng(0), []
    constraint = {"label": "c", "risk": 0.2, "joint": False, "steps": [1]}
    for _ in range(300):
        violated = np.repeat(rng.random((runs, 200 // runs)) < 0.2, 10, axis=1)
        steps = 1 + np.arange(violated.shape[1])
        low, high = tally.Violations(constraint, steps, violated).interval
        covered.append(low <= 0.2 <= high)
    assert 0.88 < np.mean(covered) < 0.99


def test_the_plot_of_cost_against_risk():
    ax = polyocp.plot.cost_against_risk(
        pressed(Gamma(2)), risks=[0.1, 0.01], ax=Figure().subplots()
    )
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    for method in ("cantelli", "auto", "calibrated"):
        costs = [pressed(Gamma(2), {"risk": r}, method=method).solve().cost for r in (0.01, 0.1)]
        assert lines[method] == pytest.approx(costs, rel=1e-5)
    with pytest.raises(ValueError, match="Did you mean 'limit'"):
        polyocp.plot.cost_against_risk(pressed(Gamma(2)), "limits")
