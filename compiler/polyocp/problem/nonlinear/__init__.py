"""A plant that is a function: its trace, its integrator and its linearisation."""
