"""Meshes with named boundaries and regions, their curved shape, and their refinement."""
