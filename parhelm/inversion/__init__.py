"""Objectives, optimisers and waveform inversion."""
