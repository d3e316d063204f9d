"""Discrete wave operators on a DMDA."""
