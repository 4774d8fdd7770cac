"""Gmsh in a process of its own, which is spoken to through pickles on its pipes.

Gmsh has one global state, which a failed read spoils and which may belong to the user's own
program, and a script or a damaged file can end the process or never return. Here none of that
reaches the caller. This folder imports nothing from the rest of the package, so that the process
starts quickly and without MPI.
"""

#: The least size that cells are given, and Gmsh's own size, as shares of the body's diameter.
LEAST_SIZE, DEFAULT_SIZE = 1e-4, 0.1
