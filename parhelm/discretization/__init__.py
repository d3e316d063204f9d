"""Meshes, stencils and elements, absorbing layers, and points between the nodes."""
