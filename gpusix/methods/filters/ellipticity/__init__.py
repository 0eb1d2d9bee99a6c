"""Ellipticity in the stationary wavelet packet domain (Galiana-Merino et al. 2011)."""

from gpusix.methods.filters.ellipticity.attributes import ellipticity
from gpusix.methods.filters.ellipticity.splitting import split_by_ellipticity

__all__ = ["ellipticity", "split_by_ellipticity"]
