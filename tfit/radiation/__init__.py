"""Lines to a spectrum."""
