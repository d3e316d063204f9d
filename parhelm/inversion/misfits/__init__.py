"""Which data are fitted, how their residuals are measured, and the derivatives of that."""
