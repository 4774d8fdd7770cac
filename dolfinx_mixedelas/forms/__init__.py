"""The hybrid method in UFL: its spaces and forms, and their tensors on each cell."""
