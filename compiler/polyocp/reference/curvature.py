"""The curvature that Gauss-Newton leaves out, by differences of the Lagrangian's gradient."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyocp.lowering.stagewise import Array, Stagewise
from polyocp.reference.cone_program import Curvature

_NUDGE = 1e-4  # of a typical value


class Multipliers(NamedTuple):
    costates: Array  # (N, nx)
    rows: Array  # of the upper side, less that of the lower


def find_curvature(
    form_along: Callable[[Array], Stagewise | None], plan: Array, unit: Array, last: Multipliers
) -> Curvature | None:
    """Its positive part. `form_along` linearises, not scaled, and gives None outside the domain."""
    if (form := form_along(plan)) is None:
        return None
    read = np.delete(np.arange(form.nx + form.nu), slice(form.plant_states, form.nx))
    z = np.zeros((len(plan), form.nx + form.nu))
    z[:, read] = plan
    base, hessians = _gradients(form, z, last), np.zeros((len(plan), len(read), len(read)))
    for entry, nudge in enumerate(_NUDGE * np.diag(unit)):
        if (nudged := form_along(plan + nudge)) is not None:
            hessians[:, entry] = (_gradients(nudged, z, last) - base)[:, read] * unit / _NUDGE
    hessians[-1, form.plant_states :] = hessians[-1, :, form.plant_states :] = 0  # there is no U(N)
    values, vectors = np.linalg.eigh((hessians + hessians.swapaxes(1, 2)) / 4)
    roots = np.zeros((len(plan), len(read), z.shape[1]))
    roots[..., read] = np.sqrt(np.maximum(values, 0))[..., None] * vectors.swapaxes(1, 2) / unit
    return Curvature(roots, z)


def _gradients(form: Stagewise, z: Array, multipliers: Multipliers) -> Array:
    gradients = 2 * np.einsum("kia,kib,kb->ka", form.F, form.F, z - form.reference)
    if form.price is not None:
        gradients += form.price
    gradients[:-1] += np.einsum("kia,ki->ka", np.dstack([form.A, form.B]), multipliers.costates)
    np.add.at(gradients, form.rows.step, form.rows.a * multipliers.rows[:, None])
    return np.asarray(gradients)
