"""Compiles that share a folder, where a lock on a folder reaches no other host, as on NFS."""

import errno
import fcntl
import os
import stat
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from polyocp.packaging.locks import locked
from polyocp.packaging.publishing import staging_folder


@pytest.fixture(params=["network", "none"])
def locks(request, monkeypatch):
    def flock(descriptor, operation, real=fcntl.flock):
        if request.param == "none":
            raise OSError(errno.ENOLCK, "No locks available")
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            assert fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
            real(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_running_build_is_left_alone(locks, tmp_path):
    with staging_folder(tmp_path / "first") as first:
        with staging_folder(tmp_path / "second"):
            pass
        assert first.is_dir()
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("locks", ["network"], indirect=True)
def test_a_folder_has_one_holder_at_a_time(locks, tmp_path):
    inside = []

    def hold(number):
        with locked(tmp_path):
            inside.append(number)
            time.sleep(0.001)
            company = len(inside)
            inside.remove(number)
        return company

    with ThreadPoolExecutor(6) as pool:
        assert set(pool.map(hold, range(60))) == {1}
    assert not os.listdir(tmp_path)
