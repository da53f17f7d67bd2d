"""A cache of compiled solvers that lasts for one test session and is shared by xdist's workers."""

import os
from pathlib import Path

import polyocp
from polyocp.codegen.identity import hash_of, problem_hash
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from polyocp.packaging.locks import locked

CACHE_VARIABLE = "POLYOCP_TEST_CACHE"  # set in conftest.py


def compiled(problem, backend="riccati", *, name="solver", verify=False, review=False, **options):
    """The generated module. Its folder is shared: copy it before you change anything in it."""
    form = lower(problem)
    # Custom terms have no hash, so they are shared within a test only.
    asker = form.custom is not None and os.environ["PYTEST_CURRENT_TEST"]
    key = hash_of(problem_hash(form, describe(problem, form), {}), backend, name, options, asker)
    output = Path(os.environ[CACHE_VARIABLE], key[:16])
    output.mkdir(parents=True, exist_ok=True)
    with locked(output):
        options |= {"backend": backend, "verify": verify, "review": review}
        return polyocp.compile(problem, output=output / "out", name=name, **options)


def folder_of(module):
    return Path(module.__file__).parent
