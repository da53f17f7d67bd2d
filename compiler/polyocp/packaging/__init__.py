"""The compile from end to end, and the publishing of its package."""
