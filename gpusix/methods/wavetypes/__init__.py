"""Naming, separating and measuring the waves at one station."""
