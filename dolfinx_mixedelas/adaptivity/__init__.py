"""Marking cells, and the loop of solving, estimating and refining."""
