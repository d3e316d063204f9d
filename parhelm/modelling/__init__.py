"""The loop over frequencies and sources, and forward modelling through it."""
