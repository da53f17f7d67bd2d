"""Runs a generated controller in closed loop, and says what is wrong with the design."""
