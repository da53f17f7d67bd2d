"""A spec's own cvxpy terms, and their Parameters."""
