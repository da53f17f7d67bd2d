"""A module for each kind of finding: the evidence for it, and the changes that may cure it."""
