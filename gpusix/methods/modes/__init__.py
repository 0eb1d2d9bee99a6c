"""Single Rayleigh modes from shot gathers (Sajeva and Menanno), and the curves that they need."""
