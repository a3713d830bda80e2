"""Rotational and vibrational temperatures, with calibrated error bars, from molecular emission spectra."""

__version__ = "0.1.0"
