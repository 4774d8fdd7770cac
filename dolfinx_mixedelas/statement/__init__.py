"""The checked statement of a problem on a mesh: its materials, supports and loads."""
