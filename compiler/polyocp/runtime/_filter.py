from .kalman import Correction, correct  # noqa: F401
