"""Verification refuses no right solver, and still finds each small error that is planted."""

import dataclasses

import cvxpy as cp
import pytest

import polyocp
from benchmarks.ordinary_specs import REFUSED, compile_spec
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from polyocp.runtime.values import updates
from polyocp.verification import referee
from polyocp.verification.changes import CHANGES
from polyocp.verification.checks import verify_solver
from polyocp.verification.summary import verification_lines
from tests.support.compiled import compiled
from tests.support.small_solvers import ENGINES, cart, cart_module, heater, thermostat


def verify(module, problem):
    return verify_solver(module, problem, lower(problem), lambda *_: None)


# The second works far from zero with a large penalty.
@pytest.mark.parametrize("seed", [1, 17, 22])
def test_an_ordinary_spec_compiles(seed, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O1")
    outcome, said = compile_spec(seed)
    assert outcome != REFUSED, said
    assert not said or "has the riccati engine alone" in said


def test_a_cost_of_zero_is_verified():
    record = verify(compiled(thermostat(), "auto"), thermostat())
    assert [trial["declined"] for trial in record["engines"].values()] == [0, 0]


def plant_cost_error(monkeypatch, module, change):
    def solve(self, x=None, honest=module.Solver.solve):
        solution = honest(self, x)
        solution.cost = change(solution.cost)
        return solution

    monkeypatch.setattr(module.Solver, "solve", solve)


@pytest.mark.parametrize(("engine", "tolerance"), [("riccati", 1e-6), ("cvxpygen", 1e-5)])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_cost_just_beyond_the_tolerance_is_caught(monkeypatch, engine, tolerance, sign):
    module = cart_module(engine)
    plant_cost_error(monkeypatch, module, lambda cost: cost * (1 + sign * 1.1 * tolerance))
    with pytest.raises(polyocp.CompileError, match="has the cost"):
        verify(module, cart())


def test_a_trace_of_cost_where_there_is_none_is_caught(monkeypatch):
    module, unit = compiled(thermostat(), "auto"), lower(thermostat()).units.cost
    plant_cost_error(monkeypatch, module, lambda cost: cost + 1e-11 * unit)
    with pytest.raises(polyocp.CompileError, match="riccati engine has the cost"):
        verify(module, thermostat())


@pytest.fixture(params=["too high", "too low", "infeasible"])
def wrong_reference(request, monkeypatch):
    def ask(*asked, honest=referee.ask_reference):
        verdict = honest(*asked)
        if request.param == "infeasible":
            return dataclasses.replace(verdict, status="infeasible")
        factor = 1.0001 if request.param == "too high" else 0.9999
        return dataclasses.replace(verdict, cost=verdict.cost * factor)

    monkeypatch.setattr(referee, "ask_reference", ask)


def test_a_rollout_with_its_bound_overrules_the_reference(wrong_reference):
    record = verify(cart_module("auto"), cart())
    assert record["by_reference"] == record["infeasible"] == 1
    assert record["overruled"] == record["by_dual_bound"] >= 5
    assert any("reference solve disagrees" in text for _, text in verification_lines(record))


def test_a_wrong_reference_excuses_no_wrong_engine(wrong_reference):
    with pytest.raises(polyocp.CompileError, match="Verification failed"):
        verify(cart_module(), cart(R=0.101))


def test_every_run_time_value_is_among_the_changes():
    with pytest.raises(TypeError) as refusal:
        updates.check(describe(heater(), lower(heater())), **{"?": 0})
    keywords = set(str(refusal.value).partition("Choose from")[2].split("'")[1::2])
    assert keywords == {*CHANGES, "tolerance", "max_iterations"}


def plant_deafness(monkeypatch, module, without):
    def update(self, honest=module.Solver.update, **values):
        honest(self, **without(values))

    monkeypatch.setattr(module.Solver, "update", update)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("keyword", ["x_ref", "u_ref", "u_prev", "w_mean", "bounds", "x0_cov"])
def test_an_ignored_value_is_caught(monkeypatch, engine, keyword):
    module = cart_module(engine)
    plant_deafness(
        monkeypatch, module, lambda given: {k: given[k] for k in given.keys() - {keyword}}
    )
    with pytest.raises(polyocp.CompileError, match=f"with changed .*{keyword}"):
        verify(module, cart())


@pytest.mark.parametrize("keyword", ["q", "r"])
def test_an_ignored_price_is_caught(monkeypatch, keyword):
    problem = cart(r=0.5)
    module = compiled(problem, "cvxpygen")
    assert keyword in verify(module, problem)["changed"]
    plant_deafness(monkeypatch, module, lambda given: given | {keyword: None})
    with pytest.raises(polyocp.CompileError, match=f"with changed .* {keyword},"):
        verify(module, problem)


def test_prices_may_cancel_the_cost():
    """The least of u² + 2u + x(0) is zero at x(0) = 1."""
    problem = polyocp.StochasticOCP(N=1, A=1, B=1, R=1, r=2, q=[[1], [0]], x0=1)
    assert problem.solve().cost == pytest.approx(0, abs=1e-9)
    assert verify(compiled(problem, "cvxpygen"), problem)["without_verdict"] == 0


def test_each_frozen_parameter_is_caught(monkeypatch):
    """The Boolean one can only be changed to a value that leaves no feasible policy."""
    price = cp.Parameter(name="price", nonneg=True, value=0.0)
    limit = cp.Parameter(name="limit", bounds=[-2, -1], value=-1.0)
    shut = cp.Parameter(name="shut", boolean=True, value=0)
    problem = heater(
        cost=lambda z: price * cp.norm1(z.u(1).mean),
        constraints=[lambda z: [z.u(0).mean >= limit, z.u(0).mean <= -9 * shut]],
    )
    module = compiled(problem, "cvxpygen")
    assert "parameters" in verify(module, problem)["changed"]
    for name in ("price", "limit", "shut"):

        def without(given, name=name):
            kept = {k: v for k, v in given.get("parameters", {}).items() if k != name}
            return given | {"parameters": kept}

        with monkeypatch.context() as patch:
            plant_deafness(patch, module, without)
            with pytest.raises(polyocp.CompileError, match=r"with changed .*parameters"):
                verify(module, problem)
