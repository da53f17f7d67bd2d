"""Checks all that can be checked, and only then starts the loop."""

from __future__ import annotations

import contextlib
import importlib
import math
from pathlib import Path

from polyocp.deployment.live.clock import Clock
from polyocp.deployment.live.columns import Columns
from polyocp.deployment.live.controller import Controller
from polyocp.deployment.live.display import Display
from polyocp.deployment.live.link import Link, RefusedError
from polyocp.deployment.live.log import Log
from polyocp.deployment.live.observing import observe
from polyocp.deployment.live.runner import Runner
from polyocp.deployment.live.settings import Settings, read_settings

_LINKS = {
    "opcua": ("OpcUaLink", "asyncua: pip install 'polyocp[opcua]'"),
    "ros2": ("Ros2Link", "rclpy: source ROS 2's setup.sh, or pip install 'polyocp[ros2]'"),
}


def run(path: Path, auto: bool, samples: int | None, clock: Clock, display: Display) -> str:
    """Returns why control stands given back at the end, if it does."""
    settings, controller, dt = _prepare(path, auto)
    with contextlib.ExitStack() as stack:
        link = stack.enter_context(contextlib.closing(_link(settings, clock)))
        will_write = controller is not None and (auto or settings.mode is not None)
        link.open(settings.tags, will_write)
        log = Log(settings.log, Columns(settings).names, dt)
        stack.callback(log.close)
        display.say(f"Watching every {dt:g} s, and logging to {log.path}")
        for warning in controller.warnings if controller else ():
            display.say(warning)
        runner = Runner(settings, dt, controller, link, log, clock, display)
        runner.run(auto, samples)
    counts = f"{runner.overruns} overruns and {runner.skipped} skipped"
    display.say(f"Stopped after {runner.samples} samples, with {counts}")
    return runner.supervisor.gave_back


def check(path: Path, auto: bool, clock: Clock, display: Display) -> None:
    """Also whether the inputs may be written, if there is a solver."""
    settings, controller, dt = _prepare(path, auto)
    with contextlib.closing(_link(settings, clock)) as link:
        link.open(settings.tags, controller is not None)
        seen, missing = observe(link, settings, dt)
    for tag, value in seen.items():
        display.say(f"{tag} = {value}")
    for tag, why in missing.items():
        display.say(f"{tag} is missing: {why}")
    display.say("The file and its tags are in order. Nothing was written.")


def _prepare(path: Path, auto: bool) -> tuple[Settings, Controller | None, float]:
    settings = read_settings(path)
    if auto and settings.solver is None:
        raise RefusedError("--auto needs a solver")
    if auto and settings.mode is not None:
        raise RefusedError("--auto would overrule the operator's mode tag. Leave out one of them.")
    controller = Controller(settings.solver, settings) if settings.solver else None
    own = controller.dt if controller else None
    if own and settings.dt and not math.isclose(own, settings.dt, rel_tol=1e-3):
        raise RefusedError(f"dt is {settings.dt:g} s, and the solver was made for {own:g} s")
    if not (dt := settings.dt or own):
        lack = "the solver's spec has none" if controller else "there is no solver"
        raise RefusedError(f"dt, the sample time in seconds, is missing, and {lack}")
    return settings, controller, dt


def _link(settings: Settings, clock: Clock) -> Link:
    name, need = _LINKS[settings.link.key]
    try:
        module = importlib.import_module(f"{__package__}.{settings.link.key}")
    except ImportError as error:
        raise RefusedError(f"[{settings.link.key}] needs {need} ({error})") from None
    link: Link = getattr(module, name)(settings.link, clock)
    return link
