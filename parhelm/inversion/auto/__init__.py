"""Choosing the settings of a waveform inversion from its data and its start."""
