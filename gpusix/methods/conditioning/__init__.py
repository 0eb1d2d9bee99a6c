"""Readying records: their units, and cutting them into shots."""
