"""A generated solver as a Functional Mock-up Unit for co-simulation."""
