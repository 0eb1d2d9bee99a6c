"""Arrivals, picked on the separated wave types."""
