"""Tables, polynomials and linear systems in f give what numpy, scipy and CasADi give on numbers."""

import pickle

import casadi as ca
import numpy as np
import pytest
import scipy.interpolate as si
import scipy.linalg
from numpy import interp
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.interpolate import splev

from polyocp import SpecError, StochasticOCP
from polyocp.problem.nonlinear import tracing

RNG = np.random.default_rng(0)
X, Y = np.array([-2, -1.25, -0.5, 0, 0.25, 1, 2.5]), np.array([-1, -0.5, 0.5, 1, 1.5, 3])
V, MAP = RNG.normal(size=7), RNG.normal(size=(7, 6))
LOOP, GAPS = np.r_[V[:-1], V[0]], np.where(MAP > 1, np.nan, MAP)
TCK, PATH = si.splrep(X, V), si.splprep([X, V], s=0)[0]
GRID, SURFACE = si.RegularGridInterpolator((X, Y), MAP), si.RectBivariateSpline(X, Y, MAP, ky=2)
FILLS = {"bounds_error": False, "fill_value": (3, -4)}
KINDS = "linear", "nearest", "nearest-up", "previous", "next", "zero", "quadratic", "cubic"

CURVES = {
    "interp": lambda x: np.interp(x, X, V),
    "interp by name, with ends": lambda x: interp(x, list(X), V, left=5, right=np.nan),
    "interp with jumps": lambda x: np.interp(x, [-1, -1, 0, 0, 1, 2.5, 2.5], V),
    "interp with a period": lambda x: np.interp(x, X, V, period=3.125),
    **{f"interp1d {kind}": si.interp1d(X, V, kind, **FILLS) for kind in KINDS},
    **{f"{kind} goes on": si.interp1d(X, V, kind, fill_value="extrapolate") for kind in KINDS},
    "interp1d raises": si.interp1d(X[::-1], V),
    "interp1d of rows": si.interp1d(X, MAP.T, "cubic"),
    "CubicSpline": si.CubicSpline(X, V),
    "CubicSpline of columns": si.CubicSpline(X, MAP, extrapolate=False),
    "periodic": si.CubicSpline(X, LOOP, bc_type="periodic"),
    "a slope": lambda x: CURVES["CubicSpline"](x, 1) + CURVES["BSpline"](x, nu=2),
    "Pchip": si.PchipInterpolator(X, V),
    "Akima": si.Akima1DInterpolator(X, V),
    "BSpline": si.make_interp_spline(X, V, k=5),
    "BSpline of a parabola": si.make_interp_spline(X, X**2),
    "periodic BSpline": si.make_interp_spline(X, LOOP, bc_type="periodic"),
    **{f"Univariate {ext}": si.UnivariateSpline(X, V, s=0.1, ext=ext) for ext in range(4)},
    "splev": lambda x: splev(x, TCK, der=1),
    "splev of a curve": lambda x: si.splev(x, PATH),
    "CasADi's linear": ca.interpolant("table", "linear", [X], V),
    "CasADi's bspline": ca.interpolant("table", "bspline", [X], V),
    "polyval": lambda x: np.polyval(V, x) + np.poly1d(Y)(x),
    "polynomial": lambda x: np.polynomial.polynomial.polyval(x, V),
    "fitted": np.polynomial.Polynomial.fit(X, V, 3),
    "Chebyshev": np.polynomial.Chebyshev.fit(X, V, 4),
}
MAPS = {
    **{
        f"grid {method}": si.RegularGridInterpolator((X, Y), MAP, method, False, fill)
        for method, fill in [("linear", None), ("nearest", 7), ("cubic", np.nan)]
    },
    "grid with gaps, falling": si.RegularGridInterpolator((X[::-1] + 0.1, Y + 0.1), GAPS),
    "grid of a tuple": lambda p: GRID((p[0], p[1])).item(),
    "grid of a list": lambda p: GRID([p[0], p[1]])[0],
    "interpn": lambda p: si.interpn((X, Y), MAP, (p[0], p[1]))[0],
    "bivariate": lambda p: SURFACE(p[0], p[1])[0, 0],
    "bivariate slope": lambda p: SURFACE.ev(p[0], p[1], dy=1),
    "CasADi's linear map": ca.interpolant("map", "linear", [X, Y], np.r_[MAP, MAP**2].ravel()),
    "CasADi's bspline map": ca.interpolant("map", "bspline", [X, Y], np.r_[MAP, MAP**2].ravel()),
    "interp of a vector": lambda p: np.interp(p, X, V) * np.polyval(Y, p),
    "interp of unknown values": lambda p: np.interp(p[0], [0, 1, 2], [1, p[1], 2 * p[1]]),
}
TABLES = {name: lambda p, curve=curve: curve(p[0]) for name, curve in CURVES.items()} | MAPS


def traced(table, start=(0.3, 0.7)):
    """The values and the Jacobian as functions of a point, after a round through pickle."""
    point, result = tracing.trace(
        lambda x, u, w: table(x), len(start), 0, np.array([start]), name="outputs"
    )
    both = ca.Function("both", [point], [result, ca.jacobian(result, point)])
    both = pickle.loads(pickle.dumps(both))
    return lambda p: both(p)[0].full().ravel(), lambda p: both(p)[1].full()


def own(table, point):
    try:
        return np.ravel(np.array(table(np.array(point, float))))
    except ValueError:
        return np.nan


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_table_is_its_librarys_at_knots_between_them_and_outside(table):
    values, jacobian = traced(table)
    anywhere = np.random.default_rng(1).uniform(-3.5, 4, (20, 2))
    knots = zip(np.r_[X, X[1:] / 2 + X[:-1] / 2], np.r_[Y, 0.75, Y], strict=True)
    for point in [*anywhere, *knots, (-50, 1), (0, 50)]:
        assert_allclose(values(point), own(table, point), rtol=1e-9, atol=1e-11)
    for point in anywhere:
        moves = [own(table, point + h) - own(table, point - h) for h in 1e-6 * np.eye(2)]
        if np.isfinite(moves).all():
            assert_allclose(jacobian(point), np.transpose(moves) / 2e-6, rtol=1e-6, atol=1e-6)


def test_an_interpolant_may_be_inside_a_function_of_casadis():
    s, table = ca.MX.sym("s"), CURVES["CasADi's bspline"]
    inner = ca.Function("inner", [s], [s * table(2 * table(s))])
    assert_allclose(traced(lambda p: inner(p[0]))[0]([0.4, 0]), float(inner(0.4)))


def test_a_table_of_many_knots_takes_no_more_operations():
    def operations(knots):
        s = np.linspace(-1, 1, knots)
        spline = si.make_interp_spline(s, np.sin(9 * s))
        return len(spec(lambda x, u, w: [spline(x[0]) + np.interp(u[0], s, s**3)]).slopes)

    def spec(f):
        return StochasticOCP.from_dynamics(f, x0=[0.1], nu=1, N=2, R=1).dynamics.program

    assert operations(1000) <= operations(10) + 2 < 100


def mass(x):
    """Its first pivot is zero at x[0] = 0, and its second one at x[1] = 0."""
    return np.array(
        [[np.sin(x[0]), 1, 0, 2], [1, 0, x[2], 0], [0, x[1], 3, 1], [0, 1, np.cos(x[3]), 0]]
    )


@pytest.mark.parametrize(
    "solved",
    [
        lambda x: np.linalg.solve(mass(x), x),
        lambda x: np.linalg.solve(mass(x), np.array([1, x[0], 0, 2])),
        lambda x: np.linalg.solve(mass(x), [[1, x[0]]] * 4)[:, 1],
        lambda x: np.linalg.solve(MAP[:4, :4], x),
        lambda x: np.linalg.inv(mass(x)) @ x,
        lambda x: inv(mass(x)).dot([1, 2, x[1], 4]),
        lambda x: ca.vertcat(x[0], scipy.linalg.solve(mass(x), [x[3], 0, 1, 1])),
        lambda x: np.concatenate([x[:2], np.linalg.solve(mass(x), -mass(x).T @ x)]),
        lambda x: np.linalg.solve([[2 + x[0] ** 2]], [x[1]]),
    ],
)
def test_a_linear_system_is_solved_also_where_a_pivot_vanishes(solved):
    values, jacobian = traced(solved, (0.5, 0.4, 0.3, 0.2))
    for point in np.array([[0, 1, 1, 1], [1e-18, 0, 2, 1], [1e-9, 1e-17, 0, 0], [2, -3, 1, 4]]):
        assert_allclose(values(point), own(solved, point), rtol=1e-12, atol=1e-13)
        moves = [own(solved, point + h) - own(solved, point - h) for h in 1e-6 * np.eye(4)]
        assert_allclose(jacobian(point), np.transpose(moves) / 2e-6, rtol=1e-6, atol=1e-7)


def test_a_singular_matrix_is_outside_the_domain():
    values, _ = traced(lambda x: np.linalg.solve(np.array([[x[0], 2], [1, x[1]]]), [1, 0]))
    assert not np.isfinite(values([1, 2])).any()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (lambda p: np.interp(p[0], X[::-1], V), r"line \d+, `.*np.interp.*in rising order"),
        (lambda p: np.interp(1, [0, p[0]], [1, 2]), "points must be numbers"),
        (lambda p: float(CURVES["Pchip"](p[0])), "takes a symbol for a float"),
        (si.RegularGridInterpolator((X, Y), MAP, "pchip"), "method must be one of linear"),
        (lambda p: ca.interpolant("gain", "linear", [Y[:2]])(p[0], p), "cannot call .* 'gain'"),
        (lambda p: np.linalg.solve(mass([*p] * 2), p), r"shape \(4, 4\) cannot be solved for"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_the_libraries_as_they_were(table, message):
    def state():
        return np.interp, interp, inv, dict(vars(si.PPoly)), ca.SX.__array_function__

    before = state()
    with pytest.raises(SpecError, match=message):
        traced(table)
    assert state() == before
