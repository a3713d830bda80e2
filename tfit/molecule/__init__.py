"""Spectroscopic constants to levels to lines."""
