"""Love and Rayleigh dispersion curves from the noise at one station."""

from gpusix.methods.wavetypes.dispersion.method import dispersion

__all__ = ["dispersion"]
