"""The discrete equations: conditions, loads, supports, cell matrices and their UFL."""
