"""Chance constraints: as a spec writes them, and fitted to its sizes."""
