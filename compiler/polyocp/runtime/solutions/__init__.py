"""The result of one solve: its policy, its distributions and its constraints."""
