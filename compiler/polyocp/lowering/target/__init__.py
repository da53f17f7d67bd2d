"""The steady-state target, and the costs that are measured from it. See docs/tracking.md."""
