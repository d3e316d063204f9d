"""The wave operators: acoustic, elastic and the integral equation."""
