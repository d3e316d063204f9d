"""Solvers for blocks of right-hand sides."""
