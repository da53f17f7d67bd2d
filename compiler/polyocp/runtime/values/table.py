"""Every value that may change at run time. `update`, `simulate`, the C header, verification and
deployment all read this table, so a new value needs only an entry here and its setter's body in C.
"""

from __future__ import annotations

from . import kinds
from .bounds import Bounds
from .parameters import Parameters
from .value import Axis, Description, Requirement, Role, Value

_TRACKED = Requirement(
    lambda spec, _: spec["outputs"]["tracked"],
    "{0} cannot be set, as the spec has no Qy, the weight on the outputs",
)
_PRICED = Requirement(
    lambda spec, _: spec.get("priced"),
    "{0} cannot be set, as the spec has no prices. Give q or r in the spec: {0}=0 will do, and a "
    "typical value is better.",
)
_PRICED_OUTPUTS = Requirement(
    lambda spec, _: spec["outputs"].get("priced"),
    "{0} cannot be set, as the spec has none. Give it there: {0}=0 will do, and a typical value "
    "is better.",
)
_LISTED = Requirement(
    lambda spec, keyword: keyword in spec.get("runtime", ()),
    "{0} cannot be set, as the spec lacks runtime=[{0!r}]",
)
_LINEAR = Requirement(
    lambda spec, _: not spec.get("nonlinear"),
    "{0} cannot be set, as it follows from the nonlinear plant",
)
_NONLINEAR = Requirement(lambda spec, _: spec.get("nonlinear"), None)
_FREE_BASIS = Requirement(
    lambda spec, _: not spec["reads_coefficients"],
    "{0} changes the basis, whose coefficients a custom term reads",
)

_SEMIDEFINITE = "symmetric and positive semidefinite"


def _signal(
    keyword: str,
    role: Role,
    meaning: str,
    axis: Axis,
    *requires: Requirement,
    always_in_c: bool = True,
) -> Value:
    """A vector for each step. States and outputs have a step N too."""
    kind = kinds.OutputVector if axis == "outputs" else kinds.Vector
    return kind(
        keyword,
        role,
        meaning,
        (axis,),
        steps="N + 1" if axis in ("states", "outputs") else "N",
        requires=requires,
        always_in_c=always_in_c,
        scheduled=True,
        shortcut=True,
    )


def _dynamics(keyword: str, meaning: str, *axes: Axis) -> Value:
    kind = kinds.Matrix if len(axes) == 2 else kinds.Vector
    return kind(
        keyword,
        "dynamics",
        meaning,
        axes,
        steps="N",
        requires=(_LINEAR, _LISTED),
        scheduled=True,
        shortcut=True,
    )


def _weight(keyword: str, weighed: str, axis: Axis, per_step: bool = True) -> Value:
    return kinds.Semidefinite(
        keyword,
        "weight",
        f"The weight on {weighed}, {_SEMIDEFINITE}.",
        (axis, axis),
        steps="N" if per_step else None,
        requires=(_LISTED,),
        shortcut=True,
    )


_TABLE = (
    _signal("x_ref", "reference", "The states' reference.", "states"),
    _signal("u_ref", "reference", "The inputs' reference.", "inputs"),
    _signal("y_ref", "reference", "The outputs' reference.", "outputs", _TRACKED),
    kinds.Vector(
        "u_prev",
        "earlier inputs",
        "The input last applied, for rates, dead times and the filter. Only step sets it by "
        "itself. Before any step or control, it counts as held for the whole dead time.",
        ("inputs",),
        reset_by_restart=True,
        shortcut=True,
    ),
    kinds.Vector(
        "u_past",
        "earlier inputs",
        "All inputs that a dead time still holds, the newest first.",
        ("past", "inputs"),
        reset_by_restart=True,
    ),
    _signal("q", "price", "The prices of the mean states.", "states", _PRICED),
    _signal("r", "price", "The prices of the mean inputs.", "inputs", _PRICED),
    _signal(
        "qy",
        "price",
        "The prices of the mean outputs.",
        "outputs",
        _PRICED_OUTPUTS,
        always_in_c=False,
    ),
    _signal("w_mean", "forecast", "The forecast of the disturbance's mean.", "disturbances"),
    _dynamics("A", "The state matrix.", "states", "states"),
    _dynamics("B", "The input matrix.", "states", "inputs"),
    _dynamics("c", "The constant term of the dynamics.", "states"),
    _dynamics("E", "The disturbance matrix.", "states", "disturbances"),
    kinds.OutputMatrix(
        "C",
        "outputs",
        "The output matrix.",
        ("outputs", "states"),
        requires=(_LISTED,),
        shortcut=True,
    ),
    kinds.NoiseCovariance(
        "w_cov",
        "noise",
        f"The disturbance's covariance, {_SEMIDEFINITE}.",
        ("disturbances", "disturbances"),
        steps="N",
        requires=(_LISTED,),
        shortcut=True,
    ),
    _weight("Q", "the states", "states"),
    _weight("R", "the inputs", "inputs"),
    _weight("R_du", "the inputs' changes", "inputs"),
    _weight("Qy", "the outputs", "outputs"),
    _weight("QN", "the final state", "states", per_step=False),
    Bounds(
        "bounds",
        "bounds",
        "A named constraint's bounds. An infinite bound is no bound.",
        scheduled=True,
    ),
    kinds.FirstCovariance(
        "x0_cov",
        "first covariance",
        f"X(0)'s covariance, {_SEMIDEFINITE}. With sensors it is that of the estimate's error, "
        "and the filter goes on from it.",
        ("states", "states"),
        requires=(_FREE_BASIS,),
        always_in_c=True,
        reset_by_none=True,
        reset_by_restart=True,
    ),
    Parameters(
        "parameters",
        "parameters",
        "A known parameter of the plant, or a Parameter of the spec's custom terms.",
        scheduled=True,
    ),
    kinds.Fraction("tolerance", "option", "The relative tolerance, below 1.", reset_by_none=True),
    kinds.Count(
        "max_iterations",
        "option",
        "A deadline: a solve that reaches it has not converged, and no second engine is tried.",
        reset_by_none=True,
    ),
    kinds.Flag(
        "converge",
        "option",
        "Whether control and step iterate to convergence, as solve does.",
        requires=(_NONLINEAR,),
    ),
    kinds.Count(
        "max_linearisations",
        "option",
        "The most linearisations in one solve, by default 200.",
        requires=(_NONLINEAR,),
        reset_by_none=True,
    ),
    kinds.State(
        "estimate",
        "estimate",
        "The estimate of the state at the last step; before the first, what that will correct.",
        ("states",),
    ),
)

VALUES = {value.keyword: value for value in _TABLE}


def values_of(description: Description) -> list[Value]:
    """Those that this spec has."""
    return [value for value in _TABLE if value.is_in(description)]


def keywords(*roles: Role) -> tuple[str, ...]:
    return tuple(value.keyword for value in _TABLE if value.role in roles)


MATRICES = tuple(value.keyword for value in _TABLE if _LISTED in value.requires)  # for `runtime`
LINEARISED = keywords("dynamics")  # which a nonlinear plant's f gives
PLANT = keywords("dynamics", "outputs", "noise")
WEIGHTS = keywords("weight")
