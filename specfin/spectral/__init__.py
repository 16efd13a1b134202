"""Green's functions, spectra, expansions and contour inversion, for any model."""
