"""Readers for other programs' meshes. Each gives what Gmsh would give for a ``.msh`` file."""
