"""Results that engineers ask for: guaranteed intervals, and peak stresses."""
