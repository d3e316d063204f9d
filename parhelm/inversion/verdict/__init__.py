"""How far the result of a waveform inversion can be believed."""
