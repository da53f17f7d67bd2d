"""Each part of the engine's C calls only what the parts above it offer."""

import re

from polyocp.codegen.templating import TEMPLATES

FOLDER = TEMPLATES / "c" / "src" / "riccati"
DEFINITION = re.compile(r"^(?:static|INLINE|KERNEL|OUT_OF_LINE|STAGE_KERNEL) [\w *]*?(\w+)\(", re.M)


def parts():
    """In their order: each one's name, what it offers, what it defines and what it calls."""
    unit = (FOLDER / "riccati.c.jinja").read_text()
    names = re.findall(r'#include "(\w+\.h)"', unit)[1:]
    for name in [*names, "riccati.c"]:
        (path,) = (p for p in (FOLDER / name, FOLDER / f"{name}.jinja") if p.exists())
        text = path.read_text()
        listed = re.search(r"Offers:(.*?)\*/", text, re.S)
        code = re.sub(r"/\*.*?\*/", "", text, flags=re.S)
        defined = {*DEFINITION.findall(code), *re.findall(r'product\("(\w+)"', code)}
        offered = set(re.findall(r"\w+", listed[1])) if listed else set()
        yield name, offered, defined, set(re.findall(r"\b(\w+)\(", code))


def test_a_part_calls_only_what_is_offered_above_it():
    functions = set().union(*(defined for _, _, defined, _ in parts()))
    above = set()
    assert len(functions) > 100
    for name, offered, defined, called in parts():
        assert (called & functions) - defined - above == set(), name
        above |= offered


def test_a_part_offers_only_what_it_has_and_another_needs():
    every = list(parts())
    for place, (name, offered, defined, _) in enumerate(every):
        needed = set().union(*(called for *_, called in every[place + 1 :]))
        assert offered == defined & needed, name
