"""No name of a spec clashes with the solver's own. The names at risk are read from its sources."""

import re
from pathlib import Path

import pytest

from polyocp.codegen.names import c_prefix
from polyocp.codegen.rendering import render
from polyocp.lowering.description import describe
from polyocp.lowering.pipeline import lower
from tests.support.compiled import compiled
from tests.support.small_solvers import ENGINES, cart, heater, run

MARK = "zqzq"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    problem, folder = cart(q=0), tmp_path_factory.mktemp("names")
    form = lower(problem)
    for path, content in render(form, describe(problem, form), MARK, tuple(ENGINES), False).items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder / "c"


def preprocess(project, option):
    """Each source in turn, as the compiler sees it."""
    folders = ["include", "src", *(f"third_party/{p.name}" for p in project.glob("third_party/*"))]
    for source in project.rglob("*.c"):
        if "third_party" not in source.parts:
            command = ["cc", "-std=c99", "-E", option, *(f"-I{folder}" for folder in folders)]
            yield run(*command, source, cwd=project).stdout


def test_no_header_hides_another(project):
    """NAME.h is on the search path. So is a header in the folder of the file that includes it."""
    at_risk = set()
    for text in preprocess(project, "-dI"):
        for line in text.splitlines():
            if marker := re.match(r'# \d+ "(.*)"', line):
                folder = (project / marker[1]).parent
            elif included := re.match(r'#include ([<"])(\w+)\.h', line):
                quoted, stem = included[1] == '"', included[2]
                if stem == MARK:
                    at_risk |= {path.stem for path in folder.glob("*.h")}
                elif not (quoted and (folder / f"{stem}.h").exists()):
                    at_risk.add(stem)
    assert "math" in at_risk
    assert [name for name in at_risk if c_prefix(name) == name] == []


def test_no_prefix_makes_an_identifier_that_is_taken(project):
    clashes, seen = set(), set()
    for text in preprocess(project, "-dD"):
        words = set(re.findall(r"\b[A-Za-z]\w*", re.sub(r'".*"', "", text)))
        # A struct's members and a function's arguments have scopes of their own.
        scoped = re.findall(r"\b\w+(?=(?:\[.*\])*[,;)])", text)
        outer = re.findall(r"\b\w+(?=\(|(?:\[\w*\])* = \{)|\b[A-Z]\w*", text)
        outer += re.findall(r"(?:^typedef .* |^\} )(\w+);", text, re.MULTILINE)
        words -= {word for word in scoped if MARK not in word} - set(outer)
        for mark in (MARK, MARK.upper()):
            endings = [word.removeprefix(mark) for word in words if word.startswith(f"{mark}_")]
            seen.update(endings)
            for word in (word for word in words if MARK not in word.lower()):
                heads = [word.removesuffix(ending) for ending in endings if word.endswith(ending)]
                possible = [head for head in heads if mark == MARK or head.isupper()]
                clashes |= {word for head in possible if c_prefix(head) == head}
    assert {"_solve", "_NX"} <= seen
    assert not clashes, clashes


@pytest.mark.parametrize("name", ["custom", "tables"])
def test_a_spec_named_as_a_header(name):
    module = compiled(heater(), name=name)
    assert module.Solver().solve().cost == pytest.approx(heater().solve().cost, rel=1e-6)
    assert Path(module.__file__).with_name("c").joinpath("include", f"{name}.h").exists()
