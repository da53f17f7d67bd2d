"""Turns a user's f(x, u, w) into straight-line code, with CasADi's expressions and derivatives."""

from __future__ import annotations

import traceback
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from polyocp.problem.fields import SpecError
from polyocp.problem.nonlinear import calls, probing, stand_ins, symbols
from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tables import lookups
from polyocp.uncertainty.checks import Array

PlantFunction = Callable[[Any, Any, Any], Any]

# CasADi's operations that C99 has; see _code.jinja.
_OPERATIONS = (
    *("add", "sub", "mul", "div", "neg", "inv", "sq", "twice", "assign", "sign", "if_else_zero"),
    *("lt", "le", "eq", "ne", "not", "and", "or", "constpow", "pow", "sqrt", "hypot", "erf"),
    *("exp", "expm1", "log", "log1p", "fabs", "fmin", "fmax", "floor", "ceil", "fmod"),
    *("remainder", "copysign", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "const", "input", "output", "call"),
)
_MOST_INSTRUCTIONS = 200_000  # a C compiler takes minutes for these
_POINTS = 160  # at which a trace is compared with f, unless it is very long
_OTHER_VALUES = "gives other values on symbols than on numbers"
_ADVICE = (
    "Use numpy's or CasADi's functions and not those of math, casadi.if_else and not if, and "
    "return a list and not a filled array of floats."
)


class Instruction(NamedTuple):
    """`operands` are earlier instructions. `value` is a constant, a table, or an index in or out.

    Beside CasADi's operations there are "table", "locate" of a table and a value, and "entry" of a
    table and a row, with the column as `value`.
    """

    operation: str
    operands: tuple[int, ...]
    value: float | lookups.Table


def _column(result: Any) -> Any:
    ca = casadi()
    if isinstance(result, np.ndarray):
        result = list(np.asarray(result).ravel())
    if isinstance(result, list | tuple):
        return ca.vertcat(ca.SX(0, 1), *map(_column, result))
    return ca.densify(ca.vec(ca.SX(result)))


def _call(f: PlantFunction, arguments: Sequence[Any]) -> Any:
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        return f(*arguments)


def evaluate(f: PlantFunction, x: Array, u: Array, w: Array) -> Array:
    """The user's function itself, on numbers."""
    try:
        return _on_numbers(f, np.array, [x, u, w])
    except Exception:  # it is written for CasADi's vectors
        return _on_numbers(f, casadi().DM, [x, u, w])


def _on_numbers(f: PlantFunction, vector: Callable[[Array], Any], parts: Sequence[Array]) -> Array:
    return _flat(_call(f, [vector(part) for part in parts]))


def _flat(result: Any) -> Array:
    """As `_column` orders it. numpy's own numbers take a tenth of the time that CasADi's do."""
    if isinstance(result, list | tuple):
        return np.concatenate([np.zeros(0), *map(_flat, result)])
    if isinstance(result, float | int | np.ndarray) and np.asarray(result).dtype.kind in "fi":
        return np.ravel(result).astype(float)
    return np.ravel(casadi().evalf(_column(result)).full())


class _WrongTrace(Exception):
    """Says what f does. Of two ways of tracing, the one that got further knows the cause."""

    def __init__(self, progress: int, fault: str) -> None:
        self.progress, self.fault = progress, fault


def trace(f: PlantFunction, nx: int, nu: int, landmarks: Array, name: str = "f") -> tuple[Any, Any]:
    """The symbol (x, u, w), and f of it. Tries CasADi's vectors, then numpy's arrays of symbols.

    `landmarks` are values of (x, u, w) around which f will be used. The first is the spec's own.
    Under any other `name` than "f", it may return any number of values.
    """
    ca, faults, size = casadi(), [], landmarks.shape[1]
    point = ca.SX.sym("point", size)
    parts = ca.vertsplit(point, [0, nx, nx + nu, size])
    for vector in (ca.SX, symbols.as_array):
        try:
            result = _on_symbols(f, [vector(part) for part in parts])
            if name == "f" and (count := result.numel()) != nx:
                raise _WrongTrace(1, f"must return {nx} values, one for each state, not {count}")
            function = _function_of(point, result)
            _compare(f, function, nx, nu, landmarks)
        except _WrongTrace as wrong:
            faults.append(wrong)
        else:
            return point, function(point)
    fault = max(reversed(faults), key=lambda wrong: wrong.progress).fault.rstrip(".")
    sizes = f"It got {nx} states, {nu} inputs and {size - nx - nu} disturbances."
    sizes = sizes if name == "f" else f"It got {nx} states and {nu} inputs."
    raise SpecError(f"{name} {fault}. {sizes} {_ADVICE}")


def holds(f: PlantFunction, function: Any, nx: int, nu: int, landmarks: Array) -> bool:
    try:
        _compare(f, function, nx, nu, landmarks)
    except _WrongTrace:
        return False
    return True


def _on_symbols(f: PlantFunction, arguments: Sequence[Any]) -> Any:
    with symbols.refusing_floats() as places:
        try:
            return _column(stand_ins.call(lambda: _call(f, arguments)))
        except Exception as error:
            if places:
                cause = f"as it takes a symbol for a float{places[-1]}"
                raise _WrongTrace(2, f"{_OTHER_VALUES}, {cause}") from None
            raise _WrongTrace(0, f"fails on symbols{_told(error)}") from None


def _told(error: Exception) -> str:
    place = symbols.place_in_f(traceback.extract_tb(error.__traceback__))
    return f"{place}, with {type(error).__name__}: {str(error).strip():.200}"


def _function_of(point: Any, result: Any) -> Any:
    function = casadi().Function("f", [point], [result], {"allow_free": True})
    if function.has_free():
        raise _WrongTrace(3, f"uses symbols of its own: {', '.join(function.get_free())}")
    try:
        return calls.with_lookups_only(function)
    except (TypeError, ValueError) as error:
        raise _WrongTrace(3, f"cannot be compiled, as {error}") from None


def _compare(f: PlantFunction, function: Any, nx: int, nu: int, landmarks: Array) -> None:
    plain, own = _plain_function(f, nx, nu, landmarks[0])
    if len(own) != (count := function.numel_out(0)):
        raise _WrongTrace(
            1, f"{_OTHER_VALUES}: {count} of them on symbols, and {len(own)} on numbers"
        )
    if _has_nan(function):
        raise _WrongTrace(3, f"{_OTHER_VALUES}, or has a NaN among its constants")

    def traced(point: Array) -> Array:
        return np.ravel(function(point).full())

    size, first = np.abs(own[np.isfinite(own)]).max(initial=1), traced(landmarks[0])
    apart = np.flatnonzero(~np.isclose(first, own, 1e-6, 1e-6 * size, equal_nan=True))
    if len(apart):
        found: Any = probing.Difference(landmarks[0], apart[0], (first[apart[0]], own[apart[0]]))
    else:
        count = int(np.clip(1e6 / (function.n_instructions() + 1), _POINTS / 10, _POINTS))
        found = probing.find_difference(traced, plain, probing.spread_points(landmarks, count))
    if found:
        parts = np.split(found.point, [nx, nx + nu])
        x, u, w = (f"[{', '.join(f'{value:.4g}' for value in part):.200}]" for part in parts)
        raise _WrongTrace(
            3,
            f"{_OTHER_VALUES}: at x = {x}, u = {u}, w = {w}, its entry {found.entry} is "
            f"{found.values[0]:.8g} on symbols and {found.values[1]:.8g} on numbers. CasADi's "
            "vectors are columns, and reshape by columns, so index them entry by entry",
        )


def _plain_function(
    f: PlantFunction, nx: int, nu: int, start: Array
) -> tuple[probing.Function, Array]:
    """f of one point, on numpy's arrays unless it is written for CasADi's, and its first value."""
    errors = []
    for vector in (np.array, casadi().DM):
        try:
            own = _on_numbers(f, vector, np.split(start, [nx, nx + nu]))
            break
        except Exception as error:
            errors.append(error)
    else:
        raise _WrongTrace(3, f"fails on the numbers of x0{_told(errors[0])}")

    def plain(point: Array) -> Array:
        try:
            return _on_numbers(f, vector, np.split(point, [nx, nx + nu])).reshape(len(own))
        except Exception:  # outside its domain
            return np.full(len(own), np.nan)

    return plain, own


def _has_nan(function: Any) -> bool:
    return any(np.isnan(s.value) for s in instructions(function) if isinstance(s.value, float))


def instructions(function: Any) -> tuple[Instruction, ...]:
    """Of a function from one vector to one vector. Each result is assigned once."""
    function = calls.with_lookups_only(function)
    ca, count, callees = casadi(), function.n_instructions(), calls.callees(function)
    if count > _MOST_INSTRUCTIONS:
        raise SpecError(
            f"f with its derivatives takes {count:,} operations, above the limit of "
            f"{_MOST_INSTRUCTIONS:,}"
        )
    names = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
    writer: dict[int, int] = {}
    code: list[Instruction] = []
    for k in range(count):
        name, value = names[function.instruction_id(k)], 0.0
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if name not in _OPERATIONS:
            raise SpecError(f"f uses CasADi's operation {name!r}, which the generated C lacks")
        if name == "call":
            _add_lookup(code, writer, callees[k], reads[0], writes)
            continue
        if name == "const":
            reads, value = [], function.instruction_constant(k)
        elif name == "input":
            reads, value = [], reads[1]
        elif name == "output":
            value = writes[1]
        code.append(Instruction(name, tuple(writer[place] for place in reads), value))
        if name != "output":
            writer[writes[0]] = len(code) - 1
    return tuple(code)


def _add_lookup(
    code: list[Instruction], writer: dict[int, int], lookup: Any, read: int, writes: list[int]
) -> None:
    operands = len(code), writer[read]
    operation = "locate" if lookup.name() == lookups.LOCATE else "entry"
    code.append(Instruction("table", (), lookups.table_of(lookup)))
    for column, place in enumerate(writes):
        if place >= 0:  # the others are not used
            writer[place] = len(code)
            code.append(Instruction(operation, operands, column))
