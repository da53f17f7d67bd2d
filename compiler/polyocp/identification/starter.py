"""The first spec for a model, and the rules that keep a user's edits to it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from polyocp.identification import storage
from polyocp.identification.errors import LogError
from polyocp.identification.model import Model, Signal
from polyocp.uncertainty.checks import Array

_SPEC = '''\
"""A first controller for the plant in the log. Set its target, limits and weights."""

from pathlib import Path

from polyocp import ChanceConstraint, MeanConstraint, StochasticOCP
from polyocp.identification import Model

{warning}model = Model.load(Path(__file__).with_name({model_file}))

problem = StochasticOCP.from_system(
    model,
    N={N},  # steps of {dt:g}
    y_ref={y_ref},  # the operating point
    Qy={Qy},  # an error of a quarter of the logged range costs 1
    R_du={R_du},  # and so does a move of a quarter of the logged range
{terminal}    offset_free={rate},  # the share of an offset that goes in each step
    method="{method}",  # {reason}
    constraints=[
        # The logged ranges. Beyond them the model is untested.
{constraints}
    ],
)
'''
_TERMINAL = """\
    R={R},  # a small weight on the inputs, which the next line needs
    QN="dare",  # the response starts the wrong way, so the plan must look beyond its end
"""
_ROOM = "plan only on feedback that it can give"
_LONGEST_PLAN = 100
_STEPS_TO_SETTLE = 300


def model_path(spec: Path) -> Path:
    return spec.with_suffix(".model.json")


def spec_text(model: Model, model_file: str) -> str:
    limits = [f"MeanConstraint(u={_bounds(signal)})," for signal in model.inputs]
    if _reaches_a_limit(model):
        # At the input's own limits, the back-off would leave an offset near them.
        wider = (_bounds(signal, widened_by=0.1) for signal in model.inputs)
        limits += [f"ChanceConstraint(u={bounds}, risk=0.2),  # {_ROOM}" for bounds in wider]
    limits += [
        f"ChanceConstraint(y={_bounds(signal)}, risk=0.05, penalty={400 / _span(signal):.2g}),"
        for signal in model.outputs
    ]
    warning = "" if model.report.fit_for_risk else model.report.verdict
    responses = _main_responses(model)
    # The steps until the slowest input has had a tenth of its effect.
    lag = max(1, int(np.argmax(responses > 0.1, axis=0).max()))
    terminal = _TERMINAL.format(R=_listed(_weight(signal, 0.01) for signal in model.inputs))
    is_inverse = _settles(model) and responses.min() < -0.03
    return _SPEC.format(
        warning="".join(f"# {line}\n" for line in textwrap.wrap(_printable(warning), 98)),
        model_file=_literal(model_file),
        N=max(len(model.report.coverage), min(2 * lag, _LONGEST_PLAN)),
        terminal=terminal if is_inverse else "",
        # An estimator that outruns the plant must assume a huge noise, and the back-offs follow it.
        rate=f"{min(0.3 / lag, 0.1):.2g}",
        method="auto" if model.has_normal_noise else "calibrated",
        reason="exact for normal noise" if model.has_normal_noise else "by the logged residuals",
        dt=model.dt,
        y_ref=_listed(_level(signal.operating_point, signal) for signal in model.outputs),
        Qy=_listed(map(_weight, model.outputs)),
        R_du=_listed(map(_weight, model.inputs)),
        constraints="\n".join(f"        {limit}" for limit in limits),
    )


def _settles(model: Model) -> bool:
    return all(path.settling_time is not None for path in model.report.paths)


def _reaches_a_limit(model: Model) -> bool:
    """Whether the inputs can hold an output at a limit, where the risk rests on feedback."""
    if not _settles(model):
        return True
    gains = np.abs(model.step_responses(_STEPS_TO_SETTLE)[-1, :, : len(model.inputs)])
    reach = gains @ list(map(_span, model.inputs)) / list(map(_span, model.outputs))
    return bool(reach.max() > 0.8)


def _main_responses(model: Model) -> Array:
    """Each input's step response on the output that it moves most, as a share of its last value."""
    steps = len(model.report.coverage) + _STEPS_TO_SETTLE * _settles(model)
    responses = model.step_responses(steps)[:, :, : len(model.inputs)]
    strongest = np.argmax(np.abs(responses[-1]).T / list(map(_span, model.outputs)), axis=1)
    main = responses[:, strongest, np.arange(len(model.inputs))]
    return main / np.where(main[-1] == 0, 1, main[-1])


def check_place(spec: Path) -> None:
    """Refuses, before any work, where writing would lose something."""
    stored = model_path(spec)
    if spec.suffix != ".py":
        raise LogError(f"the spec must be a Python file, such as spec.py, not {spec}")
    if stored.exists() and not storage.is_unedited(stored):
        raise LogError(f"{stored} has been edited, or is not a model. Choose another name with -o")
    if spec.exists() and not stored.exists() and stored.name.encode() not in spec.read_bytes():
        raise LogError(f"{spec} exists, and is not a spec for a model. Choose another name with -o")


def write(model: Model, spec: Path) -> bool:
    """Writes the model, and the spec unless it has been edited. Returns whether it wrote both."""
    check_place(spec)
    stored = model_path(spec)
    old = Model.load(stored) if stored.exists() else None
    edited = spec.exists() and (
        old is None or spec.read_text("utf-8", "replace") != spec_text(old, stored.name)
    )
    if edited and old is not None and _interface(old) != _interface(model):
        raise LogError(
            f"{spec} has been edited, and is for other columns or another sample time. Choose "
            "another name with -o"
        )
    spec.parent.mkdir(parents=True, exist_ok=True)
    model.save(stored)
    if not edited:
        storage.write_whole(spec, spec_text(model, stored.name))
    return not edited


def _interface(model: Model) -> list[object]:
    groups = model.inputs, model.disturbances, model.outputs
    return [f"{model.dt:.2g}", *([signal.name for signal in group] for group in groups)]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _literal(text: str) -> str:
    plain = text.isprintable() and not {'"', "\\"} & set(text)
    return f'"{text}"' if plain else repr(text)


def _span(signal: Signal) -> float:
    return signal.highest - signal.lowest


def _level(value: float, signal: Signal) -> str:
    """In the fewest digits that are within a thousandth of the range."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return f"{next(x for x in rounded if abs(x - value) <= 1e-3 * _span(signal)):.15g}"


def _bounds(signal: Signal, widened_by: float = 0) -> str:
    margin = widened_by * _span(signal)
    lower, upper = _level(signal.lowest - margin, signal), _level(signal.highest + margin, signal)
    return f"{_literal(signal.name)}, lower={lower}, upper={upper}"


def _weight(signal: Signal, share: float = 1) -> str:
    return f"{16 * share / _span(signal) ** 2:.2g}"


def _listed(numbers: Iterable[str]) -> str:
    return f"[{', '.join(numbers)}]"
