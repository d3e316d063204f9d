"""A multifrontal factorization for grids, exact or compressed."""
