"""The ``mixedelas`` command: case files in, results out."""
