"""First-arrival times, and the Kirchhoff operator that is built on them."""
