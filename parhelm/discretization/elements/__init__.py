"""Spectral elements for elastic waves, on a rectangular mesh that follows the local wavelength."""
