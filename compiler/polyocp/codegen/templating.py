"""The Jinja environment, with the filters that carry numbers into C exactly."""

from __future__ import annotations

import math
import re
from functools import cache, partial
from pathlib import Path

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from polyocp.codegen.names import c_comment
from polyocp.verification.errors import CompileError

_PACKAGE = Path(__file__).resolve().parents[1]
_CHECKOUT_TEMPLATES = _PACKAGE.parents[1] / "templates"
# A wheel holds the templates inside the package, a checkout beside the source root.
TEMPLATES = _CHECKOUT_TEMPLATES if _PACKAGE.parent.name == "compiler" else _PACKAGE / "templates"

_LINE = re.compile(r"(.{1,90})(?: |$)")


def c_real(value: float, single: bool = False) -> str:
    """The shortest literal that reads back as the same number."""
    if math.isinf(value):
        return "INFINITY" if value > 0 else "-INFINITY"
    if single and abs(value) > float(np.finfo(np.float32).max):
        raise CompileError(
            f"The problem needs the number {value:.3g}, which is beyond single precision. "
            "Use double precision."
        )
    return f"{np.float32(value)!s}f" if single else repr(float(value))


def c_array(values: ArrayLike, single: bool = False, depth: int = 1) -> str:
    """A braced initialiser. An empty axis gets one zero, as C has no empty arrays."""
    array = np.asarray(values)
    if array.size == 0:
        array = np.zeros([max(1, n) for n in array.shape], array.dtype)
    indent = "    " * depth
    if array.ndim > 1:
        lines = ",\n".join(indent + c_array(part, single, depth + 1) for part in array)
        return f"{{\n{lines}\n{indent[4:]}}}"
    items = array.tolist()
    words = [c_real(v, single) if array.dtype.kind == "f" else str(int(v)) for v in items]
    return "{" + f"\n{indent}".join(_LINE.findall(", ".join(words))) + "}"


@cache
def environment(single: bool = False) -> jinja2.Environment:
    """An environment whose `c_real` and `c_array` write double or single precision."""
    env = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    env.filters["c_real"] = partial(c_real, single=single)
    env.filters["c_array"] = partial(c_array, single=single)
    env.filters["c_comment"] = c_comment
    env.tests["plain"] = lambda values: np.isin(np.abs(values), (0, 1, np.inf)).all()
    return env
