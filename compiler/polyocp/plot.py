"""Pictures of solutions and closed loops. Each function takes `ax` and returns it."""

from polyocp.analysis.plots.closed_loop import histograms, paths
from polyocp.analysis.plots.prediction import coefficients, densities, density, fan

__all__ = ["coefficients", "densities", "density", "fan", "histograms", "paths"]
