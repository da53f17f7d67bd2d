"""Verification passes what is right, and fails what is not."""

import dataclasses

import numpy as np
import pytest

import polyocp
from polyocp import ChanceConstraint
from polyocp.codegen.loading import package_library
from polyocp.lowering.pipeline import lower
from polyocp.packaging import compiling, engines
from polyocp.runtime import internals
from polyocp.verification import referee
from polyocp.verification.checks import verify_solver
from polyocp.verification.dual_bound import dual_bound
from polyocp.verification.rollout import Rollout
from tests.support.compiled import compiled
from tests.support.small_solvers import PRESSED, cart, cart_module, heater


def verify(module, problem):
    return verify_solver(module, problem, lower(problem), lambda *_: None)


@pytest.fixture
def too_large_for_the_reference(monkeypatch):
    monkeypatch.setattr(referee, "REFERENCE_VARIABLES", 0)
    monkeypatch.setattr(referee, "ask_reference", None)


def test_each_engine_meets_active_and_infeasible_states():
    record = verify(cart_module("auto"), cart())
    assert record["active"] >= 3
    assert (record["infeasible"], record["without_verdict"], record["by_dual_bound"]) == (1, 0, 0)
    assert list(record["engines"]) == ["riccati", "cvxpygen"]
    assert all(0 < trial["worst_error"] < 1e-5 for trial in record["engines"].values())


@pytest.fixture
def sabotage(monkeypatch, tmp_path):
    """Compiles the cart, with a fault in what the API takes from an engine."""
    monkeypatch.setenv("CFLAGS", "-O0")

    def compile_with(engine, fault, backend):
        def render(*arguments, honest=compiling.render):
            files = honest(*arguments)
            call = f"cart_{engine}_solve(&solver->{engine}, &solver->parameters, &solver->result);"
            if f"c/src/{engine}/{engine}.c" not in files:
                return files
            source = files["c/src/api/core/engines.h"].decode()
            assert call in source
            faulty = source.replace(call, f"{call} {{ Result *r = &solver->result; {fault} }}")
            return files | {"c/src/api/core/engines.h": faulty.encode()}

        monkeypatch.setattr(compiling, "render", render)
        return polyocp.compile(cart(), output=tmp_path, name="cart", backend=backend, review=False)

    return compile_with


DECLINE = "if (r->iterations) r->status = NOT_CONVERGED;"


@pytest.mark.parametrize(
    ("engine", "fault", "backend", "message"),
    [
        ("riccati", "if (r->iterations) r->mean[2][NX] += 1e-4;", "riccati", "riccati engine"),
        ("riccati", "r->mean[0][NX - 1] = solver->parameters.x0[0];", "riccati", "cost"),
        ("riccati", "if (r->status == INFEASIBLE) r->status = OPTIMAL;", "riccati", "says optimal"),
        ("riccati", DECLINE, "riccati", "does not converge"),
        ("riccati", "if (r->iterations) r->status = INFEASIBLE;", "riccati", "says infeasible"),
        ("conic", "r->mean[1][0] += 0.01;", "cvxpygen", "cvxpygen engine"),
    ],
)
def test_a_sabotaged_engine_fails_the_compile(sabotage, tmp_path, engine, fault, backend, message):
    with pytest.raises(polyocp.CompileError, match=f"Verification failed.*{message}"):
        sabotage(engine, fault, backend)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("faulty", "kept"), [("conic", "riccati"), ("riccati", "cvxpygen")])
def test_auto_leaves_out_an_engine_that_fails(sabotage, tmp_path, caplog, faulty, kept):
    for _ in ("compiled", "up to date"):
        caplog.clear()
        solver = sabotage(faulty, "r->mean[1][0] += 0.01;", "auto").Solver()
        assert f"failed verification, so the solver has the {kept} engine alone" in caplog.text
    assert not (tmp_path / "cart/c/src" / faulty).exists()
    assert solver.solve(PRESSED).cost == pytest.approx(cart().solve(PRESSED).cost, rel=1e-5)


def test_an_engine_may_decline_where_the_other_answers(sabotage, tmp_path):
    assert sabotage("riccati", DECLINE, "auto").Solver().solve(PRESSED).engine == "cvxpygen"
    record = compiling.publishing.read_manifest(tmp_path / "cart")["verification"]["engines"]
    assert record["riccati"]["declined"] > record["cvxpygen"]["declined"] == 0


def test_a_fallback_that_keeps_declining_is_left_out(sabotage, caplog):
    module = sabotage("conic", DECLINE, "auto")
    assert package_library(module).data["engines"] == ["riccati"]
    assert "does not converge" in caplog.text


def test_a_reference_without_a_verdict_proves_nothing(monkeypatch):
    module = cart_module("cvxpygen")
    monkeypatch.setattr(referee, "ask_reference", lambda *_: None)
    with pytest.raises(polyocp.CompileError, match="proved nothing"):
        verify(module, cart())


def test_a_large_problem_is_held_to_a_dual_bound(too_large_for_the_reference):
    record = verify(cart_module("auto"), cart())
    assert (record["by_reference"], record["without_verdict"]) == (0, 1)
    assert record["by_dual_bound"] > record["active"] >= 3
    assert record["overruled"] == 0


def test_the_dual_bound_catches_a_feasible_policy_that_is_not_optimal(too_large_for_the_reference):
    limits = cart().constraints
    looser = ChanceConstraint(u=0, lower=-1.01, upper=1.01, risk=0.1, name="force")
    with pytest.raises(polyocp.CompileError, match="dual bound"):
        verify(cart_module(), cart(constraints=[limits[0], looser, limits[2]]))


@pytest.mark.parametrize("x", [PRESSED, [1.5, 0.2]])
def test_no_multipliers_lift_the_dual_bound_above_the_optimum(x):
    solver, form = cart_module().Solver(), lower(cart())
    form = dataclasses.replace(form, x0=np.append(x, 0) / form.units.z[:3])
    rollout, optimum = Rollout(form, solver.solve(x)), cart().solve(x).cost / form.units.cost
    best, rng = internals.riccati_multipliers(solver), np.random.default_rng(0)
    assert dual_bound(rollout, best) == pytest.approx(optimum, rel=1e-7)
    for size in np.logspace(-4, 1, 60):
        proposal = best * (1 + size * rng.normal(size=best.shape)) + size * rng.random(best.shape)
        assert dual_bound(rollout, proposal) <= optimum * (1 + 1e-8)


def test_the_dual_bound_keeps_the_inputs_held():
    """Without the holds it would fall to the optimum of the free inputs."""
    problem = cart(control_horizon=2, constraints=[])
    form, solution = lower(problem), problem.solve()
    bound = dual_bound(Rollout(form, solution), np.zeros((0, 3))) * form.units.cost
    assert bound == pytest.approx(solution.cost, rel=1e-7)
    free = Rollout(form, cart(constraints=[]).solve())
    assert free.cost * form.units.cost < 0.99 * bound
    assert free.row_error > 1e-3


def test_single_precision_is_verified_to_its_own_tolerance():
    solver = compiled(cart(), name="cart", precision="single", verify=True).Solver()
    solver.update(x_ref=[0.2, 0])
    reference = cart().solve(PRESSED, x_ref=[0.2, 0])
    assert solver.solve(PRESSED).cost == pytest.approx(reference.cost, rel=1e-3)
    assert solver.control(PRESSED).dtype == np.float64
    with pytest.raises(ValueError, match="x_ref"):
        solver.update(u_ref=[0.1], x_ref=[1e60, 0])
    assert solver.solve(PRESSED).cost == pytest.approx(reference.cost, rel=1e-3)


@pytest.mark.parametrize(
    "problem", [heater(x0=1e5, x_ref=1e5 + 2.3, A=1, w=0), heater(B=1e-60, R=1e-120)], ids=range(2)
)
def test_single_precision_is_refused_where_it_is_not_enough(tmp_path, monkeypatch, problem):
    monkeypatch.setenv("CFLAGS", "-O0")
    with pytest.raises(polyocp.CompileError, match="double precision"):
        polyocp.compile(problem, output=tmp_path, precision="single")


def test_auto_says_which_engine_it_leaves_out(monkeypatch):
    form = lower(heater())
    custom = dataclasses.replace(form, custom=object())
    assert engines.choose_engines(form, "auto", False).notice is None
    choice = engines.choose_engines(custom, "auto", False)
    assert choice.engines == ("cvxpygen",)
    assert "custom" in choice.notice
    with pytest.raises(polyocp.CompileError, match="custom"):
        engines.choose_engines(custom, "riccati", False)
    choice = engines.choose_engines(lower(cart(N=600)), "auto", False)
    assert choice.engines == ("riccati",)
    assert "too large" in choice.notice
