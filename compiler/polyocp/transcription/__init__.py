"""Lowers a problem to the stagewise form, and builds the cone program from that."""
