"""What is computed from the discrete solution: displacements, point values and errors."""
