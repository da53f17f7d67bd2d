"""Turns a user's f(x, u, w) into straight-line code, with CasADi's expressions and derivatives."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from polyocp.problem.fields import SpecError
from polyocp.uncertainty.checks import Array

PlantFunction = Callable[[Any, Any, Any], Any]

# CasADi's operations that C99 has; see model.h.jinja.
_OPERATIONS = (
    *("add", "sub", "mul", "div", "neg", "inv", "sq", "twice", "assign", "sign", "if_else_zero"),
    *("lt", "le", "eq", "ne", "not", "and", "or", "constpow", "pow", "sqrt", "hypot", "erf"),
    *("exp", "expm1", "log", "log1p", "fabs", "fmin", "fmax", "floor", "ceil", "fmod"),
    *("remainder", "copysign", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "const", "input", "output"),
)
_MOST_INSTRUCTIONS = 200_000  # a C compiler takes minutes for these
_ADVICE = (
    "Use numpy's or CasADi's functions and not those of math, casadi.if_else and not if, and "
    "return a list and not a filled array of floats."
)


class Instruction(NamedTuple):
    """`operands` are earlier instructions. `value` is a constant, or an index in or out."""

    operation: str
    operands: tuple[int, ...]
    value: float


def casadi() -> Any:
    try:
        import casadi
    except ImportError:
        raise ImportError(
            'Nonlinear plants need CasADi, for the derivatives: pip install "polyocp[nonlinear]"'
        ) from None
    return casadi


class _Symbols(np.ndarray):
    """An array of symbols. numpy would compare them for these functions, which CasADi cannot."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(item) if isinstance(item, _Symbols) else item for item in inputs]
        if ufunc.__name__ in ("maximum", "minimum", "fmax", "fmin", "sign", "clip"):
            ufunc = np.frompyfunc(_clip if ufunc.__name__ == "clip" else ufunc, ufunc.nin, 1)
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        result = getattr(ufunc, method)(*plain, **options)
        return result.view(_Symbols) if isinstance(result, np.ndarray) else result


def _clip(value: Any, least: Any, most: Any) -> Any:
    return casadi().fmin(casadi().fmax(value, least), most)


def _as_array(vector: Any) -> _Symbols:
    entries = np.empty(vector.numel(), object)
    for index in range(len(entries)):
        entries[index] = vector[index]
    return entries.view(_Symbols)


def _column(result: Any) -> Any:
    ca = casadi()
    if isinstance(result, np.ndarray):
        result = list(np.asarray(result).ravel())
    if isinstance(result, list | tuple):
        return ca.vertcat(ca.SX(0, 1), *map(_column, result))
    return ca.densify(ca.vec(ca.SX(result)))


def _call(f: PlantFunction, arguments: Sequence[Any]) -> Any:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return _column(f(*arguments))


def evaluate(f: PlantFunction, x: Array, u: Array, w: Array) -> Array:
    """The user's function itself, on numbers."""
    ca = casadi()
    try:
        return np.ravel(ca.evalf(_call(f, [x.copy(), u.copy(), w.copy()])).full())
    except Exception:  # it is written for CasADi's vectors
        return np.ravel(ca.evalf(_call(f, [ca.DM(part) for part in (x, u, w)])).full())


def trace(f: PlantFunction, x: Array, u: Array, w: Array) -> tuple[Any, Any]:
    """The symbol (x, u, w), and f of it. Tries CasADi's vectors, then numpy's arrays of symbols."""
    ca, faults = casadi(), []
    point = ca.SX.sym("point", len(x) + len(u) + len(w))
    parts = ca.vertsplit(point, np.cumsum([0, len(x), len(u), len(w)]).tolist())
    for arguments in (list(map(ca.SX, parts)), list(map(_as_array, parts))):
        try:
            result = _call(f, arguments)
            function = ca.Function("f", [point], [result])
            expected = evaluate(f, x, u, w)
        except Exception as error:
            faults.append(
                f"fails on symbols, with {type(error).__name__}: {str(error).strip():.200}"
            )
            continue
        traced = np.ravel(function(np.concatenate([x, u, w])).full())
        if len(traced) != len(x):
            faults.append(f"must return {len(x)} values, one for each state, not {len(traced)}")
        elif traced.shape != expected.shape or not _agree(traced, expected) or _has_nan(function):
            faults.append("gives other values on symbols than on numbers")
        else:
            return point, result
    sizes = f"It got {len(x)} states, {len(u)} inputs and {len(w)} disturbances."
    raise SpecError(f"f {faults[-1].rstrip('.')}. {sizes} {_ADVICE}")


def _agree(traced: Array, expected: Array) -> bool:
    size = np.abs(expected[np.isfinite(expected)]).max(initial=1)
    return np.allclose(traced, expected, rtol=1e-6, atol=1e-6 * size, equal_nan=True)


def _has_nan(function: Any) -> bool:
    """That is what a symbol becomes when it is taken for a float."""
    return any(np.isnan(step.value) for step in instructions(function))


def instructions(function: Any) -> tuple[Instruction, ...]:
    """Of a function from one vector to one vector. Each result is assigned once."""
    ca, count = casadi(), function.n_instructions()
    if count > _MOST_INSTRUCTIONS:
        raise SpecError(
            f"f with its derivatives takes {count:,} operations, above the limit of "
            f"{_MOST_INSTRUCTIONS:,}"
        )
    names = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
    writer: dict[int, int] = {}
    code = []
    for k in range(count):
        name, value = names[function.instruction_id(k)], 0.0
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if name not in _OPERATIONS:
            raise SpecError(f"f uses CasADi's operation {name!r}, which the generated C lacks")
        if name == "const":
            reads, value = [], function.instruction_constant(k)
        elif name == "input":
            reads, value = [], reads[1]
        elif name == "output":
            value = writes[1]
        code.append(Instruction(name, tuple(writer[place] for place in reads), value))
        if name != "output":
            writer[writes[0]] = k
    return tuple(code)
