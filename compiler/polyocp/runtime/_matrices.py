from .values.covariances import cholesky, whiten  # noqa: F401
from .values.table import LINEARISED, MATRICES, PLANT, WEIGHTS  # noqa: F401
from .values.updates import as_solved  # noqa: F401
