"""The calls of other CasADi functions in a trace. Only the lookups of tables may stay."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from polyocp.problem.nonlinear.symbols import casadi
from polyocp.problem.nonlinear.tables import lookups, of_casadi


def callees(function: Any) -> dict[int, Any]:
    """The function that is called, by the number of the instruction."""
    if not function.find_functions(0):
        return {}
    steps, call = function.instructions_sx(), casadi().OP_CALL
    places = (k for k in range(function.n_instructions()) if function.instruction_id(k) == call)
    return {k: steps[k].which_function() for k in places}


def with_lookups_only(function: Any) -> Any:
    """The same function of one vector, with CasADi's interpolants as piecewise polynomials and with
    zeros for the derivatives of lookups."""
    ca, called = casadi(), callees(function)
    if not called:
        return function
    point, result = function.sx_in(0), ca.SX.zeros(function.nnz_out(0))
    work: dict[int, Any] = {}
    replacements: dict[int, Callable[..., Any]] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            result[writes[1]] = work[reads[0]]
            continue
        if operation == ca.OP_INPUT:
            value = point[reads[1]]
        elif operation == ca.OP_CONST:
            value = ca.SX(function.instruction_constant(k))
        elif operation == ca.OP_CALL:
            if hash(called[k]) not in replacements:
                replacements[hash(called[k])] = _replacement(called[k])
            value = replacements[hash(called[k])](*(work[place] for place in reads))
        else:
            apply = ca.SX.unary if len(reads) == 1 else ca.SX.binary
            value = apply(operation, *(work[place] for place in reads))
        work.update(zip(writes, value.nonzeros(), strict=True))
    return ca.Function(function.name(), [point], [ca.cse(result)])


def _replacement(callee: Any) -> Callable[..., Any]:
    if callee.name() in (lookups.LOCATE, lookups.ROW):
        return lambda argument: casadi().SX(callee(argument))
    if lookups.is_derivative(callee):
        return lambda *_: casadi().SX.zeros(callee.nnz_out())
    if of_casadi.is_interpolant(callee):
        return of_casadi.interpolant(callee)
    raise TypeError(f"the generated C cannot call CasADi's {callee.class_name()} {callee.name()!r}")
