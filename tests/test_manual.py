"""Runs the manual's code as a reader would: each page from the top, in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
