"""The plant's steady states, and the one that best meets the references if there are no limits.

The generated C does the same where the matrices change, in api/target/steady_state.h.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from polyocp.lowering.stagewise import Array, Stagewise, SteadyState
from polyocp.lowering.target.hierarchy import nearest


def steady_state(
    form: Stagewise, k: int, outputs: Array, tracked_root: Array, other_root: Array, unit: Array
) -> SteadyState:
    """Of step k's plant. `outputs`, `other_root` and `unit` are over z.

    The target is at rest, and leaves what no input can change as it is. Among such points the
    tracked cost is least, then the other cost, and last the distance from x_ref and u_ref.
    """
    own, expand = form.steady_entries, form.steady_expansion
    size, count, unit = len(own), len(own) - form.nu, unit[own]
    outputs, other_root = outputs @ expand, other_root[own] @ expand
    moves = np.hstack([form.A[k], form.B[k]])[:count] @ expand - np.eye(count, size)
    balance = moves * unit / unit[:count, None]
    conserved = nearest(np.zeros(count), np.eye(count), balance.T, np.zeros(size))[1].T
    conserved = np.pad(conserved, [(0, 0), (0, form.nu)])

    columns = np.eye(2 * count + size + len(outputs))
    present, offset, plain, tracked = np.split(columns, np.cumsum([count, count, size]))
    at_rest = nearest(
        np.zeros((size, len(columns))), np.eye(size), balance, -offset / unit[:count, None]
    )
    rest, free = nearest(*at_rest, conserved, conserved[:, :count] / unit[:count] @ present)
    left = free
    for rows, aimed in (
        (tracked_root @ outputs, tracked_root @ tracked),
        (other_root, other_root @ plain),
        (np.diag(1 / unit), plain / unit[:, None]),
    ):
        rest, left = nearest(rest, left, rows * unit, aimed)
    return SteadyState(
        unit, outputs, tracked_root, other_root, unit[:, None] * rest, unit[:, None] * free
    )


def is_self_regulating(form: Stagewise, steady: SteadyState) -> bool:
    """Whether the inputs alone decide the steady state, as they do without an integrator."""
    inputs = (steady.free / steady.unit[:, None])[-form.nu :]
    return bool(inputs.shape == (form.nu, form.nu) and linalg.svdvals(inputs).min() > 1e-7)
