"""Holds the review against an independent simulation, on seeded random designs."""
