"""acados' real-time iteration on a nonlinear problem without its noise.

It comes from the same wheel as HPIPM does in hpipm.py. Time is counted in samples, so that acados
does not scale the cost.
"""

import contextlib
import ctypes
import io
import os
import sys
from dataclasses import dataclass, field
from pathlib import Path

import casadi as ca
import numpy as np
from scipy.linalg import block_diag

from polyocp.codegen.identity import hash_of
from polyocp.problem.nonlinear import stand_ins, symbols
from polyocp.problem.nonlinear.dynamics import runge_kutta

FAR = 1e3  # stands for an infinite bound, which this release lacks
FIRST_ITERATIONS = 20


@dataclass(frozen=True)
class Setup:
    integrator: str  # ERK, IRK, or DISCRETE, which is `steps` of the classical method or f itself
    stages: int = 4
    steps: int = 1
    options: dict = field(default_factory=dict)
    units: tuple = (1, 1, 1)  # of the states, the inputs and the cost
    symbol: str = "SX"
    shifts: bool = False  # the last plan by a step, which acados' examples do not


def interface():
    """The wheel's own folder stays off the path, as it holds another casadi."""
    wheel = Path(os.environ["ACADOS_WHEEL"], "acados")
    os.environ["ACADOS_SOURCE_DIR"] = str(wheel / "install")
    os.environ["TERA_PATH"] = str(wheel / "install/bin/t_renderer")
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(wheel / "acados_template")
    for name in ("libblasfeo.so", "libhpipm.so", "libqpOASES_e.so.3.1"):
        ctypes.CDLL(str(wheel / "install/lib" / name), ctypes.RTLD_GLOBAL)
    if str(wheel) not in sys.path:
        sys.path.append(str(wheel))
    import acados_template

    return acados_template


class RealTimeIteration:
    """With a weight on the inputs' changes, the state also holds the last input."""

    def __init__(self, name, problem, setup, cache):
        self.problem, self.setup, self.has_memory = problem, setup, bool(problem.R_du.any())
        x_unit, u_unit, self.cost_unit = setup.units
        self.x_unit, self.u_unit = np.ones(problem.nx) * x_unit, np.ones(problem.nu) * u_unit
        self.is_economic = problem.q is not None or problem.qy is not None
        acados = interface()
        self.ocp = acados.AcadosOcp()
        self._formulate(name)
        parts = self.ocp.model, self.ocp.cost, self.ocp.constraints, self.ocp.solver_options
        folder = Path(cache, f"{name}_{hash_of([str(vars(part)) for part in parts])[:12]}")
        is_new = not any(folder.glob("*.so"))
        folder.mkdir(parents=True, exist_ok=True)
        self.ocp.code_export_directory = str(folder)
        with contextlib.redirect_stdout(io.StringIO()):
            self.solver = acados.AcadosOcpSolver(
                self.ocp, str(folder / "ocp.json"), build=is_new, generate=is_new, verbose=False
            )
        self._free_the_first_state()

    def _free_the_first_state(self):
        """This release holds the given state to the nonlinear constraints too, which can fail."""
        model, limits = self.ocp.model, self.ocp.constraints
        if len(limits.lh):
            is_moved = ca.which_depends(model.con_h_expr, model.u, 1, True)
            self.solver.constraints_set(0, "lh", np.where(is_moved, limits.lh, -FAR))
            self.solver.constraints_set(0, "uh", np.where(is_moved, limits.uh, FAR))

    def _formulate(self, name):
        p, model, options = self.problem, self.ocp.model, self.ocp.solver_options
        symbol = getattr(ca, self.setup.symbol).sym
        size = p.nx + p.nu * self.has_memory
        model.name, model.x, model.u = name, symbol("x", size), symbol("u", p.nu)
        model.xdot = symbol("xdot", size)
        x, u = self.x_unit * model.x[: p.nx], self.u_unit * model.u
        self.ocp.dims.N, options.tf = p.N, p.N
        self.ocp.constraints.x0 = np.zeros(size)
        self._dynamics(x, u)
        y = self._call(p.outputs.h, x, u) if p.outputs else x[:0]
        (self._economic_cost if self.is_economic else self._least_squares)(x, u, y)
        self._constraints(y, "", 1)
        self._constraints(y, "_e", p.N)
        options.nlp_solver_type, options.qp_solver = "SQP_RTI", "PARTIAL_CONDENSING_HPIPM"
        for key, value in self.setup.options.items():
            setattr(options, key, value)

    def _call(self, function, x, u):
        """The spec's own function, so that a table of CasADi's stays CasADi's."""
        given = np.append(self.problem.w[0].mean, self.problem.parameters.means)
        result = stand_ins.call(lambda: function(symbols.as_array(x), symbols.as_array(u), given))
        return ca.vertcat(*(ca.vertcat(*r) if isinstance(r, list) else r for r in result))

    def _dynamics(self, x, u):
        p, setup, model, options = self.problem, self.setup, self.ocp.model, self.ocp.solver_options
        options.integrator_type = setup.integrator
        options.sim_method_num_stages, options.sim_method_num_steps = setup.stages, setup.steps
        if setup.integrator == "DISCRETE":
            if p.dt is None:
                x = self._call(p.dynamics.f, x, u)
            for _ in range(0 if p.dt is None else setup.steps):
                x = runge_kutta(lambda x: self._call(p.dynamics.f, x, u), x, p.dt / setup.steps)
            model.disc_dyn_expr = ca.cse(ca.vertcat(x / self.x_unit, model.u)[: model.x.numel()])
            return
        slope = p.dt * self._call(p.dynamics.f, x, u) / self.x_unit
        if self.has_memory:  # Radau's method ends so fast a lag within one step
            slope = ca.vertcat(slope, 1e6 * (model.u - model.x[p.nx :]))
        model.f_expl_expr = ca.cse(slope)
        model.f_impl_expr = model.xdot - model.f_expl_expr

    def _least_squares(self, *_):
        """Of x, u and the input's change."""
        p, cost, size = self.problem, self.ocp.cost, self.ocp.model.x.numel()
        states = np.eye(p.nx, size + p.nu) * self.x_unit[:, None]
        inputs = np.eye(p.nu, size + p.nu, size) * self.u_unit[:, None]
        changes = inputs - np.eye(p.nu, size + p.nu, p.nx) * self.u_unit[:, None]
        rows = np.vstack([states, inputs, changes])[: size + p.nu]
        cost.Vx, cost.Vu, cost.Vx_e = rows[:, :size], rows[:, size:], states[:, :size]
        weights = block_diag(p.Q[0], p.R[0], p.R_du[0])[: len(rows), : len(rows)]
        cost.W, cost.W_e = 2 * weights / self.cost_unit, 2 * p.QN / self.cost_unit
        cost.yref, cost.yref_e = np.zeros(len(rows)), np.zeros(p.nx)

    def _economic_cost(self, x, u, y):
        p, model = self.problem, self.ocp.model

        def of_states(k, weight):
            cost = ca.bilin(weight, x - p.x_ref[k]) + (0 if p.q is None else ca.dot(p.q[k], x))
            has_price = p.qy is not None and (k < p.N or not p.D.any())
            return cost + (ca.dot(p.qy[k], y) if has_price else 0)

        cost = of_states(0, p.Q[0]) + ca.bilin(p.R[0], u - p.u_ref[0])
        if self.has_memory:
            cost += ca.bilin(p.R_du[0], u - self.u_unit * model.x[p.nx :])
        model.cost_expr_ext_cost = cost / self.cost_unit
        model.cost_expr_ext_cost_e = of_states(p.N, p.QN) / self.cost_unit
        self.ocp.cost.cost_type = self.ocp.cost.cost_type_e = "EXTERNAL"
        self.ocp.solver_options.hessian_approx = "EXACT"

    def _constraints(self, y, suffix, step):
        """Each limits one input, one state or one output. A state has only one simple bound."""
        model, limits = self.ocp.model, self.ocp.constraints
        kinds = {"bu": {}, "bx": {}, "h": {}}
        for c in (c for c in self.problem.resolved if step in c.steps):
            if c.y is not None and c.y.any():
                kinds["h"][y[int(c.y.argmax())]] = c, 1.0
            elif c.u.any():
                kinds["bu"][int(c.u.argmax())] = c, self.u_unit[c.u.argmax()]
            elif (j := int(c.x.argmax())) in kinds["bx"]:
                kinds["h"][model.x[j]] = c, self.x_unit[j]
            else:
                kinds["bx"][j] = c, self.x_unit[j]
        prices = []
        for kind, rows in kinds.items():
            if not rows:
                continue
            numbers = [
                (c.lower[0, 0] / unit, c.upper[0, 0] / unit, c.penalty * unit)
                for c, unit in rows.values()
            ]
            lower, upper, penalty = np.transpose(numbers)
            setattr(limits, f"l{kind}{suffix}", np.where(np.isfinite(lower), lower, -FAR))
            setattr(limits, f"u{kind}{suffix}", np.where(np.isfinite(upper), upper, FAR))
            if kind == "h":
                setattr(model, f"con_h_expr{suffix}", ca.vertcat(*rows))
            else:
                setattr(limits, f"idx{kind}{suffix}", np.array(list(rows)))
            if len(soft := np.flatnonzero(np.isfinite(penalty))):
                setattr(limits, f"idxs{kind}{suffix}", soft)
                prices += list(penalty[soft] / self.cost_unit)
        for name in ("zl", "zu", "Zl", "Zu"):
            setattr(self.ocp.cost, name + suffix, np.array(prices) * name.islower())

    def _state(self, x, last):
        return np.append(x / self.x_unit, last / self.u_unit if self.has_memory else [])

    def start(self, x, u, references):
        """From the plan x and u, it iterates at the first state."""
        self.last = self.problem.u_prev
        self.references = {"x_ref": self.problem.x_ref, "u_ref": self.problem.u_ref}
        self._guess([*map(self._state, x, [self.last, *u])], u / self.u_unit)
        self.prepare(x[0], references)
        for _ in range(FIRST_ITERATIONS):
            if self.solver.solve():
                return self._guess(*self.plan)

    def _guess(self, x, u):
        self.solver.reset()
        self._set_plan(x, u)

    def _set_plan(self, x, u):
        self.plan = x, u
        for name, path in zip("xu", self.plan, strict=True):
            for k, value in enumerate(path):
                self.solver.set(k, name, value)

    def prepare(self, x, references):
        N, changes = self.problem.N, np.zeros(self.problem.nu * self.has_memory)
        for bound in ("lbx", "ubx"):
            self.solver.set(0, bound, self._state(x, self.last))
        if not self.is_economic:
            given = self.references | references
            for k in range(N):
                self.solver.set(k, "yref", np.r_[given["x_ref"][k], given["u_ref"][k], changes])
            self.solver.set(N, "yref", np.array(given["x_ref"][N]))

    def finish(self):
        """The input, and whether the step failed. The last good plan then gives the input."""
        N = self.problem.N
        x = [self.solver.get(k, "x") for k in range(N + 1)]
        u = [self.solver.get(k, "u") for k in range(N)]
        has_failed = self.solver.status != 0 or not np.isfinite(x).all()
        x, u = self.plan if has_failed else (x, u)
        self.last = u[0] * self.u_unit
        if has_failed or self.setup.shifts:
            x, u = [*x[1:], x[-1]], [*u[1:], u[-1]]
        (self._guess if has_failed else self._set_plan)(x, u)
        return self.last, has_failed
