"""What every method shares. Private."""
