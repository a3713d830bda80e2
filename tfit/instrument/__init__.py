"""The spectrometer: slit function, wavelength axis and response."""
