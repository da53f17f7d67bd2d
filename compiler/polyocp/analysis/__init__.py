"""The distributions of a solution, and pictures of them."""
