"""`Solver`, and what it sends to the C and reads from it."""
