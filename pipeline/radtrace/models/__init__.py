"""Physics as plain NumPy."""
