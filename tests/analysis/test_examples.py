import os
import pathlib
import subprocess
import sys

from matplotlib.image import imread

EXAMPLES = pathlib.Path(__file__).parents[2] / "examples"


def run(script, folder):
    """What the script printed, and the names of the pictures that it drew."""
    environment = os.environ | {"MPLBACKEND": "Agg"}
    command = [sys.executable, EXAMPLES / script]
    printed = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    return printed, {path.stem for path in folder.glob("figures/*") if imread(path).std() > 0.01}


def test_the_papers_figures(tmp_path):
    printed, pictures = run("paper_figures.py", tmp_path)
    assert "50,000 solves" in printed and " 0 failed" in printed
    assert pictures == {
        "reactor_coefficients",
        "reactor_densities",
        "four_tank_paths",
        "four_tank_distributions",
    }


def test_disturbances_that_change_by_the_step(tmp_path):
    printed, pictures = run("changing_disturbances.py", tmp_path)
    assert printed.startswith("optimal")
    assert pictures == {"changing_disturbances"}
