"""Where each coefficient lies in the cone program's one flat variable."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from polyocp.lowering.pipeline import to_user
from polyocp.lowering.stagewise import Array, Indices, Stagewise


class Layout:
    """Step by step and column by column: the mean, then each spread that has entered so far.

    X(0) may be given more columns than its spread has, to leave room for another at run time.
    """

    def __init__(self, form: Stagewise, x0_columns: int) -> None:
        self.form = form
        ranks = [x0_columns, *(block.factor.shape[1] for block in form.spread[1:])]
        # Block b has the columns from first_column[b] up to first_column[b + 1].
        self.first_column: list[int] = np.cumsum([1, *ranks]).tolist()
        # For each step, (columns, nx + nu): that coefficient's index, or -1 for U(N).
        self.places: list[Indices] = []
        self.size, holds = 0, set(form.holds)
        for k, columns in enumerate(self.first_column[1:]):
            is_new = np.ones((columns, form.nx + form.nu), bool)
            is_new[:, form.nx :] = k < form.N
            places = np.full(is_new.shape, -1)
            if k in holds:  # one variable stands for the mean input of a whole block
                is_new[0, form.nx :] = False
                places[0, form.nx :] = self.places[-1][0, form.nx :]
            places[is_new] = self.size + np.arange(is_new.sum())
            self.places.append(places)
            self.size += int(is_new.sum())

    def apply(self, matrix: Array, places: Indices) -> sparse.csr_array:
        """The map from the variable to `matrix @ column`, for each column of `places` in turn."""
        rows, entries = np.nonzero(matrix * (places[:1] >= 0).all(axis=0))
        out = np.arange(len(places))[:, None] * len(matrix) + rows
        values = np.tile(matrix[rows, entries], len(places))
        shape = (len(places) * len(matrix), self.size)
        return sparse.csr_array((values, (out.ravel(), places[:, entries].ravel())), shape=shape)

    def to_joint_basis(self) -> sparse.csr_array:
        """The map from all columns to the paper's terms."""
        blocks = [np.ones((1, 1))]
        for block, rank in zip(self.form.spread, np.diff(self.first_column).tolist(), strict=True):
            blocks.append(np.pad(block.rotation, [(0, rank - len(block.rotation)), (0, 0)]))
        return sparse.csr_array(sparse.block_diag([sparse.csr_array(b) for b in blocks]))

    def coefficients(self, variable: Array) -> tuple[Array, Array]:
        """x and u in the user's units and the paper's basis."""
        form = self.form
        z = np.zeros((form.N + 1, form.nx + form.nu, self.first_column[-1]))
        for stage, places in zip(z, self.places, strict=True):
            stage[:, : len(places)] = np.where(places >= 0, variable[places], 0).T
        z = (z.reshape(-1, z.shape[2]) @ self.to_joint_basis()).reshape(*z.shape[:2], -1)
        return to_user(form, z)
