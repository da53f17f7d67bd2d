"""The tank that learns keeps its risk, and one that trusts the means does not."""

import runpy
from pathlib import Path

from matplotlib.image import imread

EXAMPLE = Path(__file__).parents[2] / "examples" / "learning_tank.py"


def test_the_back_off_shrinks_and_the_risk_holds(tmp_path):
    example = runpy.run_path(str(EXAMPLE))
    solver, studies = example["compare"](runs=1000, output=tmp_path)
    learning, trusting = (study.constraints["brim"] for study in studies.values())
    assert learning.worst_interval[0] < example["RISK"] < trusting.worst_interval[0] / 4
    _, deviation, back_off = example["replay"](solver, studies["learning"].x[0])
    assert deviation[-1] < 0.7 * deviation[0] and back_off[-1] < back_off[0] / 2
    example["draw"](solver, studies, tmp_path / "plot.png")
    assert imread(tmp_path / "plot.png").std() > 0.01
