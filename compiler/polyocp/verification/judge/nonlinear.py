"""Holds a plan, and the slopes that carry its deviations, against the user's own f and outputs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from polyocp.verification.judge.claims import Array, Errors, Plan, Typical, Unjudged, worst
from polyocp.verification.judge.function import advance, call, steps_to_drive
from polyocp.verification.judge.written import Written, as_vectors

_NUDGE = 1e-5  # of a typical value
# The slopes are those of the last iterate but one, and so are only held to this.
_SLOPES = 1e-2
_FAINTEST = 1e-3  # of a typical value: fainter noise is magnified no further

# At one step: a function of x, u, w and s, its value and its slopes by those as the plan has them.
_Claim = tuple[int, Callable[..., Array], Array, Array]


def function_errors(
    written: Written, plan: Plan, sizes: Typical, of_y: Array, tolerance: float
) -> Errors:
    """s is the unknown parameters' distance from their means, in deviations."""
    problem, slopes = written.problem, plan.linearisation
    assert problem.spec is not None
    f, h = problem.spec.plant, written.arguments.get("outputs")

    def following(k: int, x: Array, u: Array, w: Array, s: Array) -> Array:
        own = _with_parameters(f, written, k, s)
        return advance(written, lambda state: call(own, state, u, w), x, sizes.x)

    def outputs(k: int, x: Array, u: Array, w: Array, s: Array) -> Array:
        return call(_with_parameters(h, written, k, s), x, u)

    def errors(name: str, signals: str, claims: Iterable[_Claim], size: Array) -> Errors:
        misses = [miss for claim in claims if (miss := _misses(written, plan, sizes, size, claim))]
        if not misses:
            raise Unjudged(f"a plan on a jump of {name}, or on the edge of its domain")
        of_values, of_slopes = np.transpose(misses)
        yield f"the mean {signals} do not follow {name}", float(of_values.max())
        share = tolerance / max(_SLOPES, 20 * tolerance)
        yield f"the deviations do not follow {name}", float(np.median(of_slopes)) * share

    of_f = np.concatenate([slopes[name] for name in ("A", "B", "E", "A_p") if name in slopes], 2)
    steps = steps_to_drive(written)
    yield from errors(
        "f", "states", ((k, following, plan.x[k + 1, :, 0], of_f[k]) for k in steps), sizes.x
    )
    if h is not None:
        of_h = np.insert(slopes["H"][..., :-1], [problem.nx + problem.nu] * problem.nw, 0, axis=2)
        claims = ((k, outputs, y[:, 0], of_h[k]) for k, y in enumerate(plan.y))
        yield from errors("the function `outputs`", "outputs", claims, of_y)


def _misses(
    written: Written, plan: Plan, sizes: Typical, size: Array, claim: _Claim
) -> tuple[float, float] | None:
    """Of the value, and of the slope in a random direction. None on the edge of the domain."""
    k, function, value, slopes = claim
    last, rng = min(k, len(plan.u) - 1), np.random.default_rng(k)
    point = plan.x[k, :, 0], plan.u[last, :, 0], written.w_mean[last], plan.parameters[:, 0]
    # The noise is magnified until it moves the result as much as the states do.
    noise = np.append(np.linalg.norm(plan.w[last].spread, axis=1), np.ones(len(point[3])))
    effect = np.abs(slopes[:, -len(noise) :] * noise / size[:, None]).max(axis=0)
    scale = np.concatenate([sizes.x, sizes.u, noise / np.clip(effect, _FAINTEST, 1)])
    direction = scale * rng.uniform(-1, 1, len(scale))
    way = np.split(direction, np.cumsum([len(part) for part in point[:-1]]))
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        reached, *beside = (
            function(k, *(part + length * move for part, move in zip(point, way, strict=True)))
            for length in (0, _NUDGE, -_NUDGE)
        )
    if not np.isfinite(np.concatenate([reached, *beside])).all():
        return None
    sides = (np.array(beside) - reached) / [[_NUDGE], [-_NUDGE]]
    # On a kink, any slope between those of its two sides is right.
    claimed = slopes @ direction
    outside = claimed - np.clip(claimed, sides.min(axis=0), sides.max(axis=0))
    return worst(reached - value, size), worst(outside, size + np.abs(claimed))


def _with_parameters(function: Any, written: Written, k: int, s: Array) -> Callable[..., Any]:
    parameters, p = written.problem.parameters, {}
    if not parameters:
        return function
    unknown = iter(() if parameters.law is None else parameters.law.mean + parameters.law.std * s)
    for name, shape in parameters.unknown.items():
        p[name] = np.fromiter(unknown, float, int(np.prod(shape))).reshape(shape)[()]
    for name, own in parameters.known.items():
        given = written.updates.get("parameters", {}).get(name, own)
        p[name] = as_vectors(given, k + 1, own.size)[k].reshape(own.shape)[()]
    return lambda *arguments: function(*arguments, p)
