"""Spectrometer files in, tables out."""
