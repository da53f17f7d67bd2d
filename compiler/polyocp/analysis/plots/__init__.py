"""Pictures of solutions and closed loops. `polyocp.plot` is their public name."""
