"""The degree-of-polarization filter of Schimmel and Gallart (2003)."""
