"""Linear maps, Krylov methods, least squares, low-rank forms and spectra. None knows of waves."""
