"""cvxpy's interface to SCS, less a step whose time grows with the fourth power of the horizon."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS
from cvxpy.reductions.utilities import ReducedMat
from scipy import sparse


class QuicklyOrderedSCS(SCS):
    def name(self) -> str:
        return "POLYOCP_SCS"

    @classmethod
    def format_constraints(cls, problem: Any, exp_cone_order: Any) -> Any:
        """Puts the rows in SCS's order and signs.

        cvxpy takes time for each cone, variable and Parameter at once. So it is only asked where
        a column of row numbers goes, and the real entries follow them.
        """
        tensor = sparse.coo_array(problem.A)  # [A b] by columns, for each Parameter
        height = tensor.shape[0] // (problem.x.size + 1)
        rows = np.arange(height)
        numbered = copy.copy(problem)
        numbered.A = sparse.csc_array((rows + 1.0, (rows, 0 * rows)), (tensor.shape[0], 1))
        formatted = super().format_constraints(numbered, exp_cone_order)

        moved = sparse.coo_array(formatted.A)
        by_old_row = np.argsort(np.abs(moved.data))
        new_row, sign = moved.row[by_old_row], np.sign(moved.data[by_old_row])
        old_row = tensor.row % height
        places = tensor.row - old_row + new_row[old_row]
        formatted.A = sparse.coo_array(
            (tensor.data * sign[old_row], (places, tensor.col)), tensor.shape
        )
        formatted.reduced_A = ReducedMat(formatted.A, problem.x.size)
        return formatted
