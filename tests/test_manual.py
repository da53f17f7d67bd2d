"""Runs the manual's code as a reader would, each page in an empty folder, and follows its links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
INDEX = ROOT / "docs" / "README.md"


def as_python(language, code):
    """A Python block that starts with a file's name in a comment is that file."""
    if language == "sh":
        return f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)\n"
    if named := re.match(r"# (\w+\.py)\n", code):
        return f"__import__('pathlib').Path({named[1]!r}).write_text({code!r}, 'utf-8')\n"
    return code


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_runs(page, tmp_path):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    (tmp_path / "page.py").write_text("".join(as_python(*block) for block in blocks), "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def prose(page):
    """Without its code blocks, where a comment looks like a heading and a call like a link."""
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    """As GitHub makes them from the headings: lower case, no punctuation, hyphens for spaces."""
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    return [
        (file.name, anchor)
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    (tmp_path / "other.md").write_text("## `auto`: the least γ\n```\n# code\n```\n", "utf-8")
    targets = ["#top", "other.md#auto-the-least-γ", "#gone", "other.md#code", "gone.md"]
    page = tmp_path / "page.md"
    page.write_text("# Top\n" + "".join(f"[link]({target})\n" for target in targets), "utf-8")
    assert broken_links(page) == [("page.md", "gone"), ("other.md", "code"), ("gone.md", "")]


def test_every_page_is_in_the_index():
    listed = {file for file, _ in links(INDEX)}
    assert [page.name for page in INDEX.parent.glob("*.md") if page not in listed | {INDEX}] == []
