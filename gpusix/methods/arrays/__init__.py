"""Methods that combine the stations of an array."""
