"""Many solves at once: batches of states, and closed loops."""
