"""What is fitted to what: pixels, optics, components and parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tfit.arrays import Floats
from tfit.errors import InputError
from tfit.fitting import parameters as kinds
from tfit.fitting.parameters import SHIFT_RANGE_NM, Parameter, Parameters
from tfit.fitting.selection import Pixels
from tfit.fitting.settings import Settings
from tfit.molecule.catalogue import load_lines
from tfit.molecule.dataset import Dataset
from tfit.radiation.emitters import Emitters, emitters_of
from tfit.radiation.model import Component, Model, Optics

_OWN = ("Tv", "Tr", "scale", "optical_depth")  # each system has its own of these


@dataclass(frozen=True, eq=False)
class Problem:
    pixels: Pixels
    settings: Settings
    datasets: tuple[Dataset, ...]
    optics: Optics
    components: tuple[Component, ...]
    parameters: Parameters

    @cached_property
    def baseline(self) -> dict[str, Floats]:
        """The Legendre polynomial across the window that each baseline parameter multiplies."""
        across = (self.pixels.wavelength_nm - self.optics.centre_nm) * (2 / self.pixels.span_nm)
        terms = np.polynomial.legendre.legvander(across, self.settings.baseline).T
        return {f"baseline_{degree}": term for degree, term in enumerate(terms)}

    def line_width_nm(self, values: Mapping[str, float]) -> float:
        return max(self.optics.fwhm_nm(values), 0 if self.optics.instrument else self.pixels.step_nm / 4)

    def model(self, values: Mapping[str, float]) -> Model:
        """A model whose grid suits these values."""
        return Model(self.components, self.optics, self.line_width_nm(values))


def pose(pixels: Pixels, settings: Settings, datasets: Sequence[Dataset]) -> Problem:
    """The problem with Boltzmann populations."""
    components = [_component(each, pixels, settings, alone=len(datasets) == 1) for each in datasets]
    return assemble(pixels, settings, datasets, components)


def assemble(
    pixels: Pixels, settings: Settings, datasets: Sequence[Dataset], components: Sequence[Component]
) -> Problem:
    standard = []
    for each in components:
        standard += [kinds.temperature(each.Tr), kinds.temperature(each.Tv), kinds.scale(each.scale)]
        if each.optical_depth:
            standard.append(Parameter(each.optical_depth, "depth", 0.3, 0.0, 1000.0))
    reach_nm = SHIFT_RANGE_NM * max(1.0, float(pixels.wavelength_nm[0]) / 1000)
    standard.append(Parameter("shift_nm", "shift", 0.0, -reach_nm, reach_nm))
    if settings.instrument is None:
        standard += [kinds.width(name, pixels.span_nm) for name in ("slit_gauss_nm", "slit_lorentz_nm")]
    standard += [Parameter(f"baseline_{degree}", "baseline", direct=True) for degree in range(settings.baseline + 1)]
    parameters = kinds.constrained(standard, kinds.optional(pixels.span_nm), _aliases(components), settings)
    if (unknowns := len(parameters.searched + parameters.direct)) + 4 > (points := np.count_nonzero(pixels.usable)):
        raise InputError(f"{points} points are too few for {unknowns} parameters: widen the window or fix some.")
    shift = parameters["shift_nm"]
    reach_nm = max(abs(shift.lo), abs(shift.hi), abs(shift.value))
    response = settings.response(pixels.wavelength_nm) if settings.response else None
    if response is None and settings.instrument:
        response = settings.instrument.response(pixels.wavelength_nm)
    optics = Optics(pixels.wavelength_nm, settings.instrument, response, reach_nm, settings.line_shape)
    return Problem(pixels, settings, tuple(datasets), optics, tuple(components), parameters)


def emitters_for(dataset: Dataset, pixels: Pixels, settings: Settings) -> Emitters:
    return emitters_of(load_lines(dataset, settings.reductions), pixels.medium, settings.intensity)


def visible(emitters: Emitters, pixels: Pixels) -> bool:
    """Whether the window holds lines of more than a trace of the system's strength."""
    inside = emitters.between(pixels.wavelength_nm[0], pixels.wavelength_nm[-1])
    return len(inside) > 0 and float(inside.strength.max()) > 1e-5


def _component(dataset: Dataset, pixels: Pixels, settings: Settings, alone: bool) -> Component:
    emitters = emitters_for(dataset, pixels, settings)
    if not visible(emitters, pixels):
        raise InputError(
            f"{dataset.system} has no lines to fit between {pixels.wavelength_nm[0]:.6g} and "
            f"{pixels.wavelength_nm[-1]:.6g} nm; its bands are at {dataset._usual_windows}."
        )
    Tv, Tr, scale, depth = (name if alone else f"{name}_{kinds.suffix(dataset.system)}" for name in _OWN)
    return Component(
        dataset.system, emitters, scale, Tr if settings.thermal else Tv, Tr, depth if settings.self_absorption else None
    )


def _aliases(components: Sequence[Component]) -> dict[str, list[str]]:
    """`Tr` means that of every system, and `Tr_CN` is understood where CN is alone."""
    aliases: dict[str, list[str]] = {}
    for system, component in {each.system: each for each in reversed(components)}.items():
        for role in _OWN:
            if name := getattr(component, role):
                aliases.setdefault(role, []).append(name)
                aliases[f"{role}_{kinds.suffix(system)}"] = [name]
    return aliases
