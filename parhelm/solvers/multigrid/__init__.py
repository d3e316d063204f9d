"""Iterative solvers for problems too large to factor."""
