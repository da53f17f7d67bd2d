"""The parts of cvxpygen's copy of SCS that a generated solver carries.

SCS's direct linear solver is not among them: it holds routines from CSparse, and AMD with its
mutable global. linear_system.h takes its place.
"""

from __future__ import annotations

from importlib.resources import files

_HEADERS = "aa cones ctrlc glbopts linalg linsys normalize rw scs scs_blas scs_types scs_work util"
_SCS = [
    "LICENSE.txt",
    *(f"include/{name}.h" for name in _HEADERS.split()),
    *(f"src/{name}.c" for name in ("aa", "cones", "linalg", "normalize", "scs", "util")),
    "linsys/scs_matrix.c",
    "linsys/scs_matrix.h",
]
_QDLDL = [
    f"linsys/external/qdldl/{name}" for name in ("LICENSE", "qdldl.c", "qdldl.h", "qdldl_types.h")
]
INCLUDE_DIRS = ("third_party/scs",)

# The external symbols in those files that SCS's own macro does not name.
UNPREFIXED = (
    *("QDLDL_etree", "QDLDL_factor", "QDLDL_solve", "QDLDL_Lsolve", "QDLDL_Ltsolve"),
    *("aa_init", "aa_apply", "aa_safeguard", "aa_finish", "aa_reset"),
    *("scs", "scs_init", "scs_update", "scs_solve", "scs_finish", "scs_set_default_settings"),
    *("should_update_r", "set_cone_boundaries", "scale_box_cone"),
)


def third_party_files() -> dict[str, bytes]:
    """Their content, unchanged, by their path under c/."""
    source = files("cvxpygen") / "solvers" / "scs"
    return {
        f"third_party/{folder}/{path.rpartition('/')[2]}": source.joinpath(path).read_bytes()
        for folder, paths in (("scs", _SCS), ("qdldl", _QDLDL))
        for path in paths
    }
