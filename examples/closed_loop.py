"""The paper's MPC loop on the four tank. From the project's root, run:

polyocp-compile examples/four_tank.py
python examples/closed_loop.py
"""

import sys
import time

import numpy as np
from four_tank import problem

sys.path.insert(0, ".")
try:
    from generated import four_tank
except ImportError:
    sys.exit("First compile the solver: polyocp-compile examples/four_tank.py")

solver = four_tank.Solver()
A, B, E = problem.A[0], problem.B[0], problem.E[0]

print("One closed loop\nstep  levels                          pumps")
x = np.ones(4)
for step, w in enumerate(problem.w[0].sample(20, rng=0)):
    u = solver.control(x)
    print(f"{step:4d}", *(f"{value:7.3f}" for value in x), *(f"{value:8.3f}" for value in u))
    x = A @ x + B @ u + E @ w

print("\nThe paper's study: 1000 runs of 50 steps")
starts = np.random.default_rng(0).uniform(-1, 1, (1000, 4))
began = time.perf_counter()
study = solver.simulate(starts, steps=50, seed=0)
print(f"{study.status.size} solves in {time.perf_counter() - began:.3f} s, {study.failures} failed")
outside = np.abs(study.x[:, :, :2]) > 2
print(f"Levels 1 and 2 were outside [-2, 2] {outside.mean():.2%} of the time; 20% is allowed")
