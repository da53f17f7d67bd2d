"""All that needs ziglang. `make cross` installs it, and runs these."""

import os
import struct
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import pytest

from polyocp.deployment.fmu import binaries
from tests.deployment import windows
from tests.deployment.fmus import Unit, fmu_of, follows_step
from tests.deployment.oven import oven
from tests.support.compiled import compiled, folder_of

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not binaries.has_zig(), reason="needs ziglang")]
X86, ARM = 0x01000007, 0x0100000C  # as Mach-O numbers them


def processors(binary):
    """Of a Mach-O library, or of each in a universal one."""
    if binary[:4] == bytes.fromhex("cffaedfe"):
        assert b"DoStep" in binary
        return [struct.unpack_from("<I", binary, 4)[0]]
    magic, count = struct.unpack_from(">II", binary)
    entries = [struct.unpack_from(">5I", binary, 8 + 20 * i) for i in range(count)]
    assert magic == 0xCAFEBABE
    for processor, _, start, size, alignment in entries:
        assert processors(binary[start : start + size]) == [processor] and not start % 2**alignment
    return [entry[0] for entry in entries]


@pytest.mark.parametrize(("version", "backend"), [(2, "auto"), (3, "riccati")])
def test_one_machine_builds_for_three_systems(version, backend, tmp_path):
    path, module = fmu_of(oven(), version, binaries.find_targets(), backend=backend)
    assert {"linux64", "win64", "darwin64", "c-code"} <= set(fmpy.supported_platforms(path))
    readings = np.random.default_rng(0).uniform(5, 12, (20, 1))
    follows_step(Unit(path, tmp_path), module.Solver(), readings, ["heat"], ["power"], 1e-7)
    archive = zipfile.ZipFile(path)
    macos = (archive.read(name) for name in archive.namelist() if name.endswith(".dylib"))
    assert sorted(found for binary in macos for found in processors(binary)) == [X86, ARM]
    windows.gives_the_inputs_of_step(path, module.Solver(), tmp_path)


def test_it_is_the_compiler_of_a_machine_without_another(tmp_path):
    module = compiled(oven())
    subprocess.run(["cp", "-r", folder_of(module), tmp_path / "oven"], check=True)
    bare = {name: value for name, value in os.environ.items() if name not in ("CC", "CFLAGS")}
    options = {"env": bare | {"PATH": ""}, "cwd": tmp_path, "text": True}
    subprocess.check_call([sys.executable, "oven/rebuild.py"], **options)
    script = "import oven; print(oven.Solver().step([9.0])[0])"
    printed = subprocess.check_output([sys.executable, "-c", script], **options)
    assert float(printed) == pytest.approx(module.Solver().step([9.0])[0])
    assert not (tmp_path / "oven" / module.Solver()._library.file).exists()
