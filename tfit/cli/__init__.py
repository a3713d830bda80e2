"""The fit-spectrum command: argument parsing only."""
