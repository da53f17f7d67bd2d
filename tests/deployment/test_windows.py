import pytest

from polyocp.deployment.fmu.binaries import Target
from tests.deployment import windows
from tests.deployment.fmus import STRICT, fmu_of
from tests.deployment.oven import oven
from tests.support.tools import require


@pytest.mark.slow
@pytest.mark.parametrize("version", [2, 3])
def test_the_sources_build_for_windows_and_run_under_wine(version, tmp_path):
    require(windows.MINGW)
    path, module = fmu_of(oven(), version, [Target("x86_64-windows", [windows.MINGW, *STRICT])])
    windows.gives_the_inputs_of_step(path, module.Solver(), tmp_path)
