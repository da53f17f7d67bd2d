from .solutions.reports import ConstraintReport  # noqa: F401
from .solutions.solution import Blame, Solution, SolveError  # noqa: F401
