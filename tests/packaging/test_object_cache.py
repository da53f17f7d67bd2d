"""Objects are kept between compiles, and none is ever used that a compile would not have made."""

import ctypes
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jinja2
import pytest

import polyocp
from polyocp.codegen import object_cache
from polyocp.codegen.object_cache import CachingToolchain, TemplateCache
from polyocp.runtime.rebuild import Toolchain
from tests.support.small_solvers import PRESSED, cart


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("POLYOCP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("CFLAGS", "-O0")
    return tmp_path / "cache/objects"


@pytest.fixture
def compiled_files(monkeypatch):
    """The sources that the C compiler is really given."""
    sources = []

    def compile_file(self, command, source, *places, honest=Toolchain.compile_file):
        sources.append(Path(source).name)
        honest(self, command, source, *places)

    monkeypatch.setattr(Toolchain, "compile_file", compile_file)
    return sources


@pytest.fixture
def build(tmp_path):
    """Builds a function whose header says what it returns, and calls it."""

    def answer(header="#define ANSWER 1", name="package"):
        package = tmp_path / name
        (package / "c").mkdir(parents=True, exist_ok=True)
        (package / "c/a.h").write_text(f"#ifndef ANSWER\n{header}\n#endif\n")
        (package / "c/a.c").write_text('#include "a.h"\nint answer(void) { return ANSWER; }\n')
        recipe = {"sources": ["a.c"], "host_sources": [], "flags": [], "host_flags": []}
        (package / "solver.json").write_text(json.dumps({"recipe": recipe}))
        CachingToolchain.find().build(package)
        return ctypes.CDLL(str(next(package.glob("*.so")))).answer()

    return answer


def test_only_what_has_changed_is_compiled(build, compiled_files, monkeypatch):
    assert [build(), build(name="elsewhere"), len(compiled_files)] == [1, 1, 1]
    assert build("#define ANSWER 2") == 2
    monkeypatch.setenv("CFLAGS", "-O0 -DANSWER=3")
    assert build() == 3
    monkeypatch.setenv("CFLAGS", "-O0 -fno-inline")
    assert [build(), len(compiled_files)] == [1, 4]


@pytest.mark.slow
def test_another_compiler_in_the_same_place_is_noticed(build, tmp_path, monkeypatch):
    """The two preprocess alike, and differ only in the object."""
    script = tmp_path / "cc"
    monkeypatch.setenv("CC", str(script))
    for answer in (5, 66):
        own = f'case "$*" in *" -c "*) set -- "$@" -DANSWER={answer};; esac'
        script.write_text(f'#!/bin/sh\n{own}\nexec {shutil.which("cc")} "$@"\n')
        script.chmod(0o755)
        assert build() == answer


@pytest.mark.parametrize("flags", ["-save-temps=obj", "-fstack-usage", "-Wa,--noexecstack"])
def test_flags_that_read_or_write_other_files_pass_it_by(build, cache, monkeypatch, flags):
    monkeypatch.setenv("CFLAGS", flags)
    assert build() == 1
    assert not list(cache.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda kept: kept[:-100], lambda kept: b"", bytes.swapcase])
def test_a_damaged_object_is_made_again(build, cache, compiled_files, damage):
    build()
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [build(), build(), len(compiled_files)] == [1, 1, 2]


@pytest.mark.parametrize("place", ["", "/dev/null/cache", "open to all"])
def test_a_cache_that_cannot_be_used_is_passed_over(
    build, cache, compiled_files, monkeypatch, place
):
    build()
    if place == "open to all":
        cache.chmod(0o777)
    else:
        monkeypatch.setenv("POLYOCP_CACHE", place)
    assert [build(), len(compiled_files)] == [1, 2]


@pytest.mark.parametrize("error", [PermissionError, KeyboardInterrupt])
def test_a_write_that_fails_leaves_no_object(build, cache, compiled_files, monkeypatch, error):
    def replace(source, target, honest=os.replace):
        if Path(target).parent == cache:
            raise error
        honest(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace)
        if error is KeyboardInterrupt:
            with pytest.raises(KeyboardInterrupt):
                build()
        else:
            assert build() == 1
    assert [build(), len(compiled_files)] == [1, 2]


@pytest.mark.slow
def test_compiles_may_share_it_while_it_overflows(build, cache, monkeypatch):
    monkeypatch.setattr(object_cache, "_MOST_BYTES", 3000)
    cache.mkdir(0o700, parents=True)
    (cache / "notes.txt").write_bytes(bytes(5000))
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(lambda i: build(f"#define ANSWER {i % 4}", f"p{i}"), range(8))
        assert list(answers) == [0, 1, 2, 3] * 2
    build("#define ANSWER 9")
    assert 0 < sum(entry.stat().st_size for entry in cache.glob("*.object")) <= 3000
    assert (cache / "notes.txt").exists()


def test_a_template_is_kept_until_it_is_edited(cache):
    def rendered(source):
        loader = jinja2.DictLoader({"a": source})
        environment = jinja2.Environment(loader=loader, bytecode_cache=TemplateCache(False))
        return environment.get_template("a").render(n=2), len(list(cache.iterdir()))

    sources = ["{{ n + 1 }}", "{{ n + 1 }}", "{{ n + 2 }}"]
    assert list(map(rendered, sources)) == [("3", 1), ("3", 1), ("4", 2)]


@pytest.mark.slow
def test_neither_engine_is_compiled_again_for_another_weight(tmp_path, compiled_files):
    for problem in (cart(), cart(R=30, Q=[0.01, 2])):
        compiled_files.clear()
        module = polyocp.compile(problem, output=tmp_path, verify=False, review=False)
        cost = problem.solve(PRESSED).cost
        assert module.Solver().solve(PRESSED).cost == pytest.approx(cost, rel=1e-6)
    assert "tables.c" in compiled_files
    assert not {"riccati.c", "splitting.c"} & set(compiled_files)
