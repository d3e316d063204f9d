"""The inversions, and the steps that belong to only one of them."""
