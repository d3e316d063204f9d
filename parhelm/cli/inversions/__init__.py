"""The methods of `parhelm invert`, one module each."""
