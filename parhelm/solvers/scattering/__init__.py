"""Iterations for the Lippmann-Schwinger equation, and their preconditioners."""
