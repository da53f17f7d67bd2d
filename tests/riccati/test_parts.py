"""Each of the engines' headers includes what it uses, and says what it offers."""

import re
from dataclasses import dataclass
from graphlib import TopologicalSorter

import pytest

from polyocp.codegen.templating import TEMPLATES

SOURCES = TEMPLATES / "c" / "src"
FUNCTION = r'^(?:static|INLINE|\w*KERNEL|OUT_OF_LINE) [\w *]*?(\w+)\(|product\("(\w+)"'
OTHER_NAME = r'^#define (\w+)|^\} (\w+);|^typedef .*?(\w+)(?:\[.*\])?;|table\("\w+", "(\w+)"'


@dataclass
class Part:
    includes: set[str]
    offers: set[str]
    functions: list[str]
    defines: set[str]
    uses: set[str]


def read_part(path):
    text = path.read_text()
    listed = re.search(r"Offers:(.*?)\*/", text, re.S)
    code = re.sub(r"/\*.*?\*/|#include.*?\n", "", text, flags=re.S)
    functions, others = (
        ["".join(match) for match in re.findall(pattern, code, re.M)]
        for pattern in (FUNCTION, OTHER_NAME)
    )
    constants = re.findall(r"\b[A-Z_]{2,}\b", " ".join(re.findall(r"enum \{(.*?)\}", code, re.S)))
    # A lower-case name counts where it is called or indexed, and is no field or local array.
    names = r"\b[A-Z]\w+|(?<![\w.>])(?<!real )(?<!Pack )[a-z]\w+(?=[(\[])"
    return Part(
        includes=set(re.findall(r'#include "(.*)"', text)),
        offers=set(re.findall(r"\w+", listed[1])) if listed else set(),
        functions=list(dict.fromkeys(functions)),
        defines={*functions, *others, *constants},
        uses=set(re.findall(names, code)),
    )


def read_parts(engine):
    paths = sorted((SOURCES / engine).rglob("[!_]*.*"))
    return {p.relative_to(SOURCES).as_posix().removesuffix(".jinja"): read_part(p) for p in paths}


PARTS = read_parts("riccati")


@pytest.mark.parametrize("name", PARTS)
def test_a_part_includes_just_what_it_uses(name):
    part = PARTS[name]
    needed = {other for other in PARTS if (part.uses - part.defines) & PARTS[other].defines}
    assert part.includes - {"engine.h"} == needed


def test_a_part_offers_just_what_it_has_and_another_calls():
    assert sum(len(part.functions) for part in PARTS.values()) > 100
    called = set().union(*(part.uses - part.defines for part in PARTS.values()))
    for name, part in PARTS.items():
        assert part.offers == called.intersection(part.functions), name


def test_no_parts_include_each_other():
    order = TopologicalSorter({name: part.includes for name, part in PARTS.items()}).static_order()
    assert list(order)[-1] == "riccati/riccati.c"
