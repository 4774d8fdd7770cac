"""Solving the hybrid system with PETSc, whole or after elimination cell by cell."""
