"""Ellipticity in the stationary wavelet packet domain (Galiana-Merino et al. 2011)."""
