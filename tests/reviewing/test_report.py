"""The report in a real browser, and the review as a stage of the compile."""

import html
import json
import logging
import os
import pickle
import re
import shutil
import subprocess
import sys

import pytest
from click.testing import CliRunner

import polyocp
from polyocp import ChanceConstraint, Normal, StochasticOCP
from polyocp.cli import main
from polyocp.packaging import reviews
from polyocp.reviewing.reviews import Finding, Review
from tests.support.small_solvers import snapshot

NAMES = ["<script>document.title='run'</script>", '"><img src=x>{0}', "</svg>°C &amp; {{ 7*7 }}"]
SOUND = "import polyocp\nproblem = polyocp.StochasticOCP(N=2, A=0.5, B=1, Q=1, R=1, x0=1)\n"
BLIND = SOUND.replace("N=2", "N=2, input_delay=2")
STORED = Review([Finding("horizon", "stored")], [], "")

# Loads the report in a frame, as it allows no script of its own, and writes down what was drawn.
INSPECTOR = """<iframe src="report.html" width="1100" height="800"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  document.querySelector("pre").textContent = JSON.stringify({
    text: page.body.innerText,
    title: page.title,
    foreign: all("script, img, link, [src], [href]").length,
    loaded: frames[0].performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    lines: all("polyline").map(line => line.getBoundingClientRect().width),
    bands: all("polygon").map(band => band.getBoundingClientRect().height),
    colour: frames[0].getComputedStyle(all("path.limit")[0]).stroke,
  });
};
</script>"""


@pytest.fixture(autouse=True)
def quickest_builds(monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(source, *options):
        (tmp_path / "plant.py").write_text(source)
        return CliRunner().invoke(main, ["plant.py", "--backend=riccati", "--no-verify", *options])

    return invoke


def in_the_browser(folder):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs chromium")
    (folder / "inspector.html").write_text(INSPECTOR)
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync", "dump-dom"]
    flags += ["disable-background-networking", "disable-component-update"]
    flags += ["allow-file-access-from-files", f"user-data-dir={folder / 'profile'}"]
    flags += ["no-sandbox"] * (os.geteuid() == 0)
    words = [browser, *(f"--{flag}" for flag in flags), (folder / "inspector.html").as_uri()]
    dom = subprocess.run(words, capture_output=True, encoding="utf-8", timeout=300).stdout
    return json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom, re.DOTALL)[1]))


@pytest.mark.slow
def test_a_pickled_review_saves_a_page_that_a_browser_draws(tmp_path):
    state, drive, limit = NAMES
    problem = StochasticOCP(
        N=4,
        A=0.9,
        B=0.5,
        Q=1,
        R=0.1,
        x_ref=1,
        w=Normal(0, 0.05),
        constraints=[ChanceConstraint(x=0, upper=1, risk=0.1, name=limit, method="gaussian")],
        state_names=[state],
        input_names=[drive],
    )
    review = polyocp.review(problem)
    assert review.findings == []
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).save('report.html')"
    subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(review), cwd=tmp_path, check=True
    )

    seen = in_the_browser(tmp_path)
    assert (seen["foreign"], seen["loaded"], seen["overflow"]) == (0, 0, 0)
    assert seen["title"] == "Review of a controller"
    parts = ["step responses", "Risk run", "gain and dead time", "KiB", "µs", "What was verified"]
    for text in (*NAMES, *parts, "No findings"):
        assert text in seen["text"]
    assert (len(seen["lines"]), len(seen["bands"])) == (7, 6)
    assert min(seen["lines"]) > 150
    assert min(seen["bands"]) > 5
    assert seen["colour"] == "rgb(179, 38, 30)"
    # The bound is tight at rest, and the Gaussian quantile is exact.
    run = re.search(re.escape(limit) + r"\s+10%\s+(\S+)%", seen["text"])
    assert 8 < float(run[1]) < 11


@pytest.mark.slow
def test_findings_are_printed_and_strict_keeps_the_last_solver(command, tmp_path, monkeypatch):
    result = command(SOUND, "--strict", "--report", "generated/plant/review.html")
    assert (result.exit_code, "Reviewed   no findings" in result.stdout) == (0, True)
    before = snapshot(tmp_path / "generated")

    result = command(BLIND, "--strict", "--report", "out/blind.html")
    assert result.exit_code == 1
    assert "horizon: A step in u0 first moves" in result.stderr
    assert "To cure it, set N=13" in (tmp_path / "out/blind.html").read_text("utf-8")
    assert snapshot(tmp_path / "generated") == before

    monkeypatch.setattr(reviews, "review_solver", lambda *_, **__: STORED)
    result = command(BLIND)
    assert (result.exit_code, "Finding    horizon: stored" in result.stdout) == (0, True)

    # Up to date, the stored findings serve.
    monkeypatch.setattr(reviews, "review_solver", None)
    assert "horizon: stored" in command(BLIND).stdout
    assert "horizon: stored" in command(BLIND, "--strict").stderr
    assert "horizon" not in command(BLIND, "--no-review").stdout


def test_a_package_that_is_up_to_date_can_be_reviewed(command, tmp_path):
    assert "Reviewed   no\n" in command(SOUND, "--no-review").stdout
    result = command(SOUND, "--report", "page.html")
    assert "up to date" in result.stdout
    assert "Review of plant" in (tmp_path / "page.html").read_text("utf-8")
    result = command(SOUND, "--report", "page.html/below")
    assert (result.exit_code, "The report cannot be written" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--strict", "--no-review"], "need the review"),
        (["--report=page.html", "--no-review"], "need the review"),
        (["--report=plant.py"], "would overwrite the spec"),
    ],
)
def test_options_that_cannot_be_met(command, options, message):
    result = command(SOUND, *options)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_compile_logs_findings_and_outlives_a_review_that_breaks(tmp_path, monkeypatch, caplog):
    def compiled(review_solver):
        monkeypatch.setattr(reviews, "review_solver", review_solver)
        problem = StochasticOCP(N=2, A=0.5, B=1, Q=1, R=1)
        with caplog.at_level(logging.WARNING, "polyocp"):
            return polyocp.compile(problem, output=tmp_path, backend="riccati", verify=False)

    assert compiled(lambda *_, **__: 1 / 0).Solver().solve().status == "optimal"
    assert "The review could not be made: ZeroDivisionError" in caplog.text
    compiled(lambda *_, **__: STORED)
    assert "Review, horizon: stored" in caplog.text
