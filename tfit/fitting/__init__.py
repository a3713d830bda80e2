"""A model and a spectrum to temperatures."""
