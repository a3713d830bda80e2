"""The spectrometer: apparatus function, wavelength axis and response."""
