"""Cell problems in NumPy, on batches of cells and from reference tables: the tuned path."""
