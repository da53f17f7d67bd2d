"""Loads a compiled solver, from its folder or from a pickle."""
