"""Fitting many spectra with the same settings: one row a spectrum, in input order."""
