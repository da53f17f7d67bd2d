"""The weights, the prices and the tail costs."""
