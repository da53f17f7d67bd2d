from .values.updates import check, check_state  # noqa: F401
from .values.value import memory_depth  # noqa: F401
