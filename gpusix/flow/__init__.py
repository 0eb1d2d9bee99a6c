"""Jobs that take several public functions in turn, which the commands call. Private."""
