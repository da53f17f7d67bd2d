"""The closed loop: its plant, its signals, and the experiments that are run on it."""
