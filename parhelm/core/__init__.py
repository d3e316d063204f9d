"""Plain NumPy values: grids, models, surveys, data and wavelets."""
