"""Images of the reflectivity, and the kernels behind them."""
