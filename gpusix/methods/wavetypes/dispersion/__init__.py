"""Love and Rayleigh dispersion curves from the noise at one station."""
