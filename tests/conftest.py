import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def solver_cache(tmp_path_factory):
    """Where tests.support.compiled keeps its solvers. xdist's workers share the parent folder."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["POLYOCP_TEST_CACHE"] = str(shared / "solvers")
    os.environ["POLYOCP_CACHE"] = str(shared / "objects")


@pytest.fixture(scope="session", autouse=True)
def quick_builds():
    """The C compiler takes most of the tests' time. `make demo` and the published plants' tests
    build with the default flags."""
    os.environ.setdefault("CFLAGS", "-O1")
