"""Reading Gmsh files, and writing fields and pictures."""
