"""The linear plant, its laws and its sensors, and the ways in which a spec may write them."""
