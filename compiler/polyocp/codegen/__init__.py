"""Renders a lowered problem as C and Python, builds that, and loads it."""
