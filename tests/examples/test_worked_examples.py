"""The two worked examples keep their risk, which a deterministic MPC does not."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize("script", ["building_heating.py", "lane_keeping.py"])
def test_only_the_stochastic_controller_keeps_the_risk(script, tmp_path):
    example = runpy.run_path(str(EXAMPLES / script))
    results = example["compare"](runs=30, output=tmp_path)
    worst = {kind: example["violation_rates"](run[0]).max() for kind, run in results.items()}
    assert worst["stochastic"] <= example["RISK"] < worst["deterministic"]

    inputs = results["stochastic"][1]
    if script == "lane_keeping.py":
        assert np.abs(inputs).max() <= example["ANGLE"] * (1 + 1e-7)
        assert np.abs(np.diff(inputs)).max() <= example["RATE"] * (1 + 1e-7)
    else:
        assert -1e-7 <= inputs.min() <= inputs.max() <= 9 + 1e-7
    example["draw"](results, tmp_path / "plot.png")
    assert imread(tmp_path / "plot.png").std() > 0.01
