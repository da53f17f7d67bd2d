"""A compiler for stochastic optimal control."""
