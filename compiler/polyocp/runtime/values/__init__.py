"""The values that may change at run time. table.py declares each of them once."""
