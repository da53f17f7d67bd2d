"""The generated solver, kept in step with the plant whoever is in control."""

from __future__ import annotations

import inspect
import json
import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from polyocp.codegen.loading import RUNTIME_FOLDER, load_package
from polyocp.deployment.live.feeds import Feeds, choose
from polyocp.deployment.live.limits import HardLimits
from polyocp.deployment.live.link import RefusedError, Tag
from polyocp.deployment.live.settings import Settings
from polyocp.deployment.spec_values import reading_names
from polyocp.runtime import internals
from polyocp.runtime.rebuild import SOLVER_FILE
from polyocp.uncertainty.checks import Array

# An input that is still what it was has most likely stayed so, and then the model reaches further.
_MEMORIES_WITH_ONE_INPUT = 10


class Controller:
    def __init__(self, folder: Path, settings: Settings) -> None:
        self._solver, self.warnings = _load(folder), _warnings_on(folder)
        description = internals.library_of(self._solver).description
        self.dt: float | None = description.get("dt")
        self._readings = _in_order("readings", settings.readings, reading_names(description))
        self.actuators = _in_order("inputs", settings.inputs, description["input_names"])
        self._feeds = Feeds(self._solver, description, settings.values)
        self._forecasts = [
            tag
            for keys, tag in settings.values.items()
            if keys[0] == "forecasts" and isinstance(tag, Tag)
        ]
        self._limits = HardLimits(description)
        # For this many samples the model is trusted to say what an unseen plant has done.
        allowed = (tag.max_missing or settings.max_missing for tag in self._readings)
        self.memory: int = max(description["N"], *allowed)
        self.longest_memory = _MEMORIES_WITH_ONE_INPUT * self.memory
        self.applied: Array = np.array(description["u_prev"], float)
        self.status = ""  # of the last sample's solve, if there was one
        self._unseen = math.inf  # samples in a row

    def step(self, seen: Mapping[Tag, Array], skipped: int) -> tuple[Array | None, dict[str, str]]:
        """The input for this sample, and what went wrong. Missing values are not in `seen`.

        After a start or a long blindness there is no input until all has been seen. The plant is
        then taken to be at rest, so that the first input goes on from the one that it has.
        """
        y = np.array([seen.get(tag, math.nan) for tag in self._readings], float)
        applied = np.array([seen.get(a.applied, math.nan) for a in self.actuators], float)
        before, self.applied = self.applied, np.where(np.isnan(applied), self.applied, applied)
        self._unseen, self.status = self._unseen + skipped, ""
        if self._unseen > (self.longest_memory if all(before == self.applied) else self.memory):
            self._unseen = math.inf
        is_following = self._unseen < math.inf
        is_complete = not np.isnan([*y, *applied]).any() and all(t in seen for t in self._forecasts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # the status says as much
            try:
                for _ in range(skipped if is_following else 0):
                    self._solver.step(np.full_like(y, math.nan), applied=self.applied)
                problems = self._feeds.send(seen)
                if not is_following:
                    if not is_complete:
                        return None, problems
                    self._solver.restart(u=self.applied, y=y)
                u = self._solver.step(y, applied=self.applied)
            except ValueError as error:
                self._unseen = math.inf
                return None, {"the solver": str(error)}
        is_blind = np.isnan(y).all() or np.isnan(applied).any()
        self._unseen, self.status = self._unseen + 1 if is_blind else 0, self._solver.status
        if self.status != "optimal":
            problems["the solve"] = self.status.replace("_", " ")
        return (u if self._unseen <= self.memory else None), problems

    def admissible(self, u: Array, kinds: Sequence[np.dtype]) -> Array | None:
        return self._limits.admissible(u, self.applied, self._feeds.bounds, kinds)


def _load(folder: Path) -> Any:
    if not (folder / SOLVER_FILE).is_file():
        raise RefusedError(f"solver: {folder} is not a package that polyocp-compile has written")
    try:
        package = load_package(folder.resolve())
        solver = package.Solver()
    except (ImportError, OSError) as error:
        raise RefusedError(f"solver: {error}") from None
    if not hasattr(package, RUNTIME_FOLDER) or not inspect.signature(solver.restart).parameters:
        raise RefusedError(
            f"solver: {folder} is from an earlier polyocp, and cannot start without a bump. "
            "Compile its spec again."
        )
    return solver


def _warnings_on(folder: Path) -> list[str]:
    """What the compile has recorded against this solver."""
    try:
        manifest = json.loads((folder / "manifest.json").read_bytes())
    except (OSError, ValueError):
        manifest = {}
    findings = (manifest.get("review") or {}).get("findings", [])
    unverified = [] if manifest.get("verification") else ["The solver has not been verified"]
    return [*unverified, *(f"The review has found: {finding['message']}" for finding in findings)]


def _in_order(table: str, given: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    for name in given:
        choose(f"{table}.{name}", name, names)
    for name in names:
        if name not in given:
            raise RefusedError(f"{table}.{name} is missing, and the solver needs it")
    return [given[name] for name in names]
