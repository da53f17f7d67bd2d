import itertools
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

from polyocp import PCE, ChanceConstraint, Normal, StochasticOCP, plot

PATHS = np.random.default_rng(0).normal(size=(400, 6, 2))


def make_problem(**changes):
    fields = {
        "N": 5,
        "A": [[0.9, 0.1], [0, 0.8]],
        "B": [0, 1],
        "Q": 1,
        "R": 1,
        "x0": [1, 0],
        "w": [Normal(0, 0.1)] * 2,
        "constraints": [
            ChanceConstraint(x=[-2, 0], lower=-4, risk=0.1, steps=[2, 3], name="top"),
            ChanceConstraint(x=0, lower=-1, upper=3, risk=0.1),
            ChanceConstraint(x=[1, 1], upper=1.9, risk=0.1),
            ChanceConstraint(u=0, upper=0.7, risk=0.1),
        ],
        "state_names": ["cost in $ per $^", "speed"],
        "input_names": ["force"],
    }
    return StochasticOCP(**fields | changes)


@pytest.fixture(scope="module")
def solution():
    return make_problem().solve()


def new_axes(projection=None):
    return Figure().add_subplot(projection=projection)


def bounds_on(ax):
    return [line.get_ydata()[::2] for line in ax.lines if line.get_label().endswith("bound")]


@pytest.mark.parametrize(
    ("draw", "projection"),
    [(plot.fan, None), *itertools.product([plot.coefficients, plot.densities], [None, "3d"])],
)
def test_each_draws_on_the_axes_given_with_the_users_names(solution, draw, projection, tmp_path):
    ax = new_axes(projection)
    assert draw(solution, ax=ax) is ax
    assert "cost in $" in ax.get_ylabel() + (ax.get_zlabel() if projection else "")
    ax.figure.savefig(tmp_path / "picture.png", dpi=30)


def test_coefficients(solution):
    ax = plot.coefficients(solution, input="force", terms=4, ax=new_axes())
    assert_allclose([line.get_ydata() for line in ax.lines], solution.u[:, 0, :4].T)


def test_a_fan_has_the_gaussian_quantiles(solution):
    ax = plot.fan(solution, "speed", levels=[0.9], ax=new_axes())
    steps, values = ax.collections[0].get_paths()[0].vertices.T
    last = solution.state(5)[1]
    exact = stats.norm.ppf([0.05, 0.95], last.mean, last.std)
    assert_allclose(np.unique(values[steps == 5]), exact, atol=0.03 * last.std)


def test_a_fan_shows_the_tightest_bounds_on_its_component_alone(solution):
    lower, upper = bounds_on(plot.fan(solution, 0, ax=new_axes()))
    assert_allclose(lower, [np.nan, -1, -1, -1, -1, -1])
    assert_allclose(upper, [np.nan, 3, 2, 2, 3, 3])
    assert not bounds_on(plot.fan(solution, 1, ax=new_axes()))
    assert_allclose(bounds_on(plot.fan(solution, input=0, ax=new_axes())), [[0.7] * 5])


def test_a_fan_follows_updated_bounds():
    solution = make_problem().solve(bounds={"top": (-5, np.inf)})
    assert bounds_on(plot.fan(solution, ax=new_axes()))[1][2] == pytest.approx(2.5)


def test_a_fan_of_an_unnamed_law_shows_deviations():
    solution = make_problem(w=PCE.from_coefficients([[0, 0.1], [0, 0.1]])).solve()
    ax = plot.fan(solution, ax=new_axes())
    assert [band.get_label() for band in ax.collections] == ["±1σ", "±2σ", "±3σ"]


def test_densities_are_the_pdfs(solution):
    ax = plot.densities(solution, 1, steps=[3], ax=new_axes("3d"))
    _, values, heights = ax.lines[1].get_data_3d()
    speed = solution.state(3)[1]
    assert_allclose(heights, stats.norm.pdf(values, speed.mean, speed.std))


def test_the_density_of_a_law():
    values, heights = plot.density(stats.gamma(3), ax=new_axes()).lines[0].get_data()
    assert_allclose(heights, stats.gamma(3).pdf(values))
    assert plot.density(stats.poisson(2), ax=new_axes()).patches
    assert_allclose(plot.density(2.5, ax=new_axes()).lines[0].get_xdata(), 2.5)


def test_paths_of_a_plain_array():
    ax = plot.paths(PATHS, 1, runs=3, bounds=(None, np.arange(6)), ax=new_axes())
    assert_allclose([line.get_ydata() for line in ax.lines[:3]], PATHS[:3, :, 1])
    assert_allclose(bounds_on(ax), [np.arange(6)])


def test_paths_mark_failed_solves():
    failed = np.zeros((400, 5), bool)
    failed[1, 3] = True
    study = SimpleNamespace(x=PATHS, u=PATHS[:, :5, :1], failed=failed, input_names=["force"])
    ax = plot.paths(study, input="force", ax=new_axes())
    assert ax.get_ylabel() == "force"
    assert_allclose(ax.lines[-1].get_xydata(), [[3, PATHS[1, 3, 0]]])


def test_histograms_have_unit_area():
    ax = plot.histograms(PATHS, steps=[0, 5], ax=new_axes("3d"))
    _, values, heights = ax.lines[0].get_data_3d()
    assert np.trapezoid(heights, values) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda s: plot.fan(s, "sped"), "state must be .*speed"),
        (lambda s: plot.fan(s, input=1), "input must be"),
        (lambda s: plot.fan(s, 0, input=0), "not both"),
        (lambda s: plot.fan(s, levels=[90]), "levels"),
        (lambda s: plot.densities(s, steps=[6]), "steps must be"),
        (lambda s: plot.paths(PATHS[0]), r"\(runs, steps, components\)"),
        (lambda s: plot.fan(make_problem(x0=[50, 0]).solve()), "infeasible"),
    ],
)
def test_bad_input_is_named(solution, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(solution)


def test_without_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plot.paths(PATHS)
