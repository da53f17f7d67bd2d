"""Takes from a sampled transfer function the persistent states that repeat another output's.

Where one integrator feeds two outputs, each has a copy of it, and no input moves their difference.
The second copy then follows from the other states, and from the inputs that dead times still hold.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import linalg

from polyocp.problem.plant.augmented import Path
from polyocp.problem.plant.subspaces import equilibrate, span
from polyocp.problem.plant.transfer import Realisation
from polyocp.uncertainty.checks import Array

# An input that moves a persistent mode by so little, beside its whole effect, does not move it.
_UNMOVED = 1e-9
# The share of any path's response that may be lost with the copies. Else they all stay.
_LOST = 1e-8


def stabilisable(
    plant: Realisation, sampled: Array, paths: list[Path]
) -> tuple[Realisation, list[Path]]:
    """New A, C and paths, with the same responses. `sampled` is A over one sample."""
    if not any(plant.persistent):
        return plant, paths
    # Earlier disturbances cannot reach an output at once, so each of their paths stands alone.
    pulses = defaultdict(list)
    for path in paths:
        pulses[path.source, path.component, path.age * (path.source == "w")].append(path)
    responses = [_pulse_response(sampled, own) for own in pulses.values()]
    ends = np.column_stack([response[max(response)] for response in responses])
    dropped, embedding = _reachable(plant, sampled, ends)
    if not len(dropped):
        return plant, paths

    kept, reduced = np.delete(np.arange(len(sampled)), dropped), []
    dead_times = plant.dead_times[kept]
    for own, response in zip(pulses.values(), responses, strict=True):
        reduced += [path._replace(to_state=path.to_state[kept]) for path in own]
        for age, state in list(response.items())[:-1]:
            early = state - embedding @ state[kept]  # what the copy has before the original
            path = own[0]._replace(age=age, to_state=sampled[kept] @ early)
            reduced.append(path._replace(to_output=plant.C @ early))
            dead_times[path.to_state != 0] = np.nan
    A, C = plant.A[kept] @ embedding, plant.C @ embedding
    return plant._replace(A=A, C=C, dead_times=dead_times), reduced


def _pulse_response(A: Array, paths: list[Path]) -> dict[int, Array]:
    """The state by the pulse's age, from when the first of its paths has acted until all have."""
    ages, state, states = [path.age for path in paths], np.zeros(len(A)), {}
    for age in range(min(ages), max(ages) + 1):
        states[age + 1] = state = A @ state + sum(p.to_state for p in paths if p.age == age)
    return states


def _reachable(plant: Realisation, A: Array, pulses: Array) -> tuple[list[int], Array]:
    """The persistent states to drop, and all states as a function of the others."""
    states, persistent = np.eye(len(A)), np.array(plant.persistent)
    own, others = states[persistent], states[~persistent]
    A_own = own @ A @ own.T
    # The persistent states, plus what the others will yet add to them, move by A_own alone.
    modes, outputs = own, np.array(plant.outputs)
    if len(others):
        yet = linalg.solve_sylvester(A_own, -others @ A @ others.T, own @ A @ others.T)
        modes = (own + yet @ others) * (outputs[persistent, None] == outputs)

    terms = np.abs(pulses)
    terms[persistent] = np.abs(modes) @ terms
    sizes = np.array([terms[outputs == i].max(axis=0, initial=0) for i in range(len(plant.C))])
    rows, columns = equilibrate(sizes)
    unit = rows[outputs[persistent]]  # A links only the states of one output, so it stays as it is
    reached = span(A_own.T, (modes @ pulses / unit[:, None] / columns).T, _UNMOVED).T

    kept, left = [], reached
    for _ in range(reached.shape[1]):  # the first good one, so that ties do not change the layout
        lengths = np.linalg.norm(left, axis=1)
        kept.append(int(np.argmax(lengths >= 1e-3 * lengths.max())))
        direction = left[kept[-1]] / lengths[kept[-1]]
        left = left - np.outer(left @ direction, direction)
    copies = np.delete(np.arange(len(own)), kept)
    shares = np.linalg.solve(reached[kept].T, reached[copies].T).T
    shares = np.where(np.abs(shares) > _UNMOVED, shares, 0) * unit[copies, None] / unit[kept]
    # The scales above are a guess. Each path's own size decides whether nothing is lost.
    response, size = modes @ pulses, sizes[outputs[persistent]]
    for _ in own:
        lost = np.abs(shares @ response[kept] - response[copies])
        if (lost > _LOST * (np.abs(shares) @ size[kept] + size[copies])).any():
            return [], states
        response, size = A_own @ response, np.abs(A_own) @ size
    dropped = np.flatnonzero(persistent)[copies]
    states[dropped] += shares @ modes[kept] - modes[copies]
    return dropped.tolist(), np.delete(states, dropped, axis=1)
