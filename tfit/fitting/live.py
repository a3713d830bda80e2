"""Fitting frames as they arrive."""

from collections.abc import Iterable
from typing import Any, Unpack

from tfit.fitting.fit import load_spectrum
from tfit.fitting.frames.choose import Learner
from tfit.fitting.options import FileOptions, refuse_unknown, show_options, split_reading
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings


class Fitter:
    """Fits one frame after another, and keeps the set-up between them: for acquisition scripts.

    Each frame gets what `tfit.fit` would find in it. The model of a frame with a band is kept and tried on the next
    ones, which is many times quicker; a frame that it does not serve is searched in full, and its model is kept too.
    Use one Fitter in each thread.

    Example:
        >>> fitter = tfit.Fitter("CN")
        >>> frames = [tfit.read(tfit.example("cn_synthetic.csv"))] * 2
        >>> [round(fitter.fit(frame).Tr.value, -3) for frame in frames]
        [5000.0, 5000.0]
    """

    @show_options(FileOptions)
    def __init__(self, system: str | Iterable[str] | None = None, **options: Unpack[FileOptions]) -> None:
        """Check the options, and calibrate with the lamp if there is one.

        Args:
            system: As for `tfit.fit`. Left out, the systems are recognised.

        Raises:
            InputError: For an option that is unknown or has a wrong value.
        """
        refuse_unknown(options, FileOptions)
        fitting, self._reading = split_reading(options)
        self._frames = Learner(Settings.of(system, **fitting), {})

    def fit(self, spectrum: Any) -> Result:
        """Fit one frame.

        Args:
            spectrum: A Spectrum, a path, a (wavelength_nm, intensity) pair, or a pandas DataFrame or Series.

        Returns:
            What `tfit.fit` gives with the same model: temperatures in K with their errors, and the flags. Its `lmfit`
            is None unless the frame needed the general fit. A blank frame gives the status "failed".

        Raises:
            InputError: For a frame that cannot be fitted, such as one that misses the window.
        """
        return self._frames.result(load_spectrum(spectrum, self._reading))
