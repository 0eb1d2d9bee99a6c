"""Polarization filters for data without rotation."""
