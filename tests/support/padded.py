"""The paper's form, with every coefficient a variable. It shares no code with the product."""

import cvxpy as cp
import numpy as np
from scipy import sparse


class PaddedForm:
    """Built from a case's plain data. `x0` is the mean of X(0)."""

    def __init__(self, case):
        fields = ("A", "B", "E", "Q", "R", "QN", "x0", "w")
        N, (A, B, E, Q, R, QN, x0, w) = case["N"], (np.array(case[f], float) for f in fields)
        (nx, nu), first, each = B.shape, x0.shape[1], w.shape[1] - 1
        L = first + N * each
        self.X = X = [cp.Variable((nx, L)) for _ in range(N + 1)]
        self.U = U = [cp.Variable((nu, L)) for _ in range(N)]
        self.x0 = cp.Parameter(nx, value=x0[:, 0])

        def weighted(Z, weight):
            return cp.quad_form(cp.vec(Z, order="F"), sparse.kron(np.eye(L), weight, "csc"), True)

        cost = weighted(X[N], QN)
        spread = np.hstack([x0[:, 1:], np.zeros((nx, L - first))])
        constraints = [X[0][:, 0] == self.x0, X[0][:, 1:] == spread]
        for k in range(N):
            known, W = first + k * each, np.zeros((len(w), L))
            W[:, 0], W[:, known : known + each] = w[:, 0], w[:, 1:]
            cost += weighted(X[k], Q) + weighted(U[k], R)
            constraints += [X[k + 1] == A @ X[k] + B @ U[k] + E @ W, U[k][:, known:] == 0]
            for row in case["constraints"]:
                z = np.array(row["x"]) @ X[k + 1] if "x" in row else np.array(row["u"]) @ U[k]
                rooms = [row["upper"] - z[0]] if "upper" in row else []
                rooms += [z[0] - row["lower"]] if "lower" in row else []
                gamma = np.sqrt(len(rooms) / row["risk"] - 1)
                constraints += [cp.SOC(room, gamma * z[1:]) for room in rooms]
        self.problem = cp.Problem(cp.Minimize(cost), constraints)
