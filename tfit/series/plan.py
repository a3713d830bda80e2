"""What all the rows of a series have in common, and its stored description."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import chain
from typing import Any

from tfit.errors import InputError
from tfit.fitting.conclusion.conclude import list_versions
from tfit.fitting.frames.choose import Learner, choose_models
from tfit.fitting.frames.frames import Frames
from tfit.fitting.frames.models import AxisModels
from tfit.fitting.pooling.consensus import find_shared_values
from tfit.fitting.pooling.held import Shared
from tfit.fitting.result.records import Estimate
from tfit.fitting.result.storage import summarise_settings
from tfit.fitting.settings import Settings
from tfit.io.names import NameCoordinate
from tfit.molecule.catalogue import find_dataset
from tfit.series.layout import Layout
from tfit.series.rows import MOST_NOTES
from tfit.series.sample import SAMPLED_FOR_MODELS, Sample, check_feasible, find_common_systems
from tfit.series.sources import Inputs
from tfit.series.workers import Workers
from tfit.spectrum import Spectrum

_log = logging.getLogger("tfit")
_FEWEST_TRIALS, _FRAMES_A_TRIAL = 4, 16  # a trial costs as much as a row, so a short series gets few


@dataclass(eq=False)
class Plan:
    """
    Attributes:
        layout: It grows as rows show further systems.
        axes: The series' models. Those of a stream are learnt as its frames come.
        coordinate: Where the files' names hold the coordinate.
        notes: On how the spectra were read.
    """

    settings: Settings
    layout: Layout
    axes: dict[str, AxisModels] = field(default_factory=dict)
    shared: Shared | None = None
    coordinate: NameCoordinate | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, inputs: Inputs, settings: Settings, share: Sequence[str], workers: Workers) -> "Plan":
        recognised, sample = not settings.datasets, _sample_all(inputs) if share else None
        if sample and recognised:
            settings = _name_systems(settings, find_common_systems(sample.spectra(SAMPLED_FOR_MODELS), settings))
        axes = {} if inputs.is_stream else choose_series_models(inputs, settings, sample)
        if not (models := [model for known in axes.values() for model in known.models]):
            check_feasible(inputs, Frames(settings, axes).bare)
        named = [dataset.system for dataset in settings.datasets]
        layout = Layout.of(settings, named, recognised=recognised, averaged=inputs.average > 1)
        plan = cls(settings, layout.include(system for model in models for system in model.systems), axes)
        if recognised and plan.layout.systems:
            _log.info(f"Recognised {' and '.join(plan.layout.systems)} in the series; --system chooses otherwise.")
        if sample:
            plan.shared = find_shared_values(
                sample.spectra, Frames(settings, axes), share, lambda *task: chain.from_iterable(workers.map(*task))
            )
            _log.info(
                "Shared: " + ", ".join(f"{name} = {estimate}" for name, estimate in plan.shared.estimates.items()) + "."
            )
        return plan

    @classmethod
    def from_description(cls, description: Mapping[str, Any], inputs: Inputs, settings: Settings) -> "Plan":
        """The models of formats 1 and 2 say nothing of what lies outside their windows, so they are chosen again."""
        stored, format, recognised = description["plan"], description["attrs"]["format"], not settings.datasets
        if recognised and (stored["shared"] or (format == 1 and stored["alike"])):
            settings = _name_systems(settings, stored["systems"])
        if shared := stored["shared"]:
            shared = Shared({name: Estimate(**stored) for name, stored in shared["estimates"].items()}, shared["noise"])
        if "layout" in stored:
            layout = Layout.from_dict(stored["layout"])
            axes = {axis: AxisModels.from_dict(known) for axis, known in stored["axes"].items()}
        else:
            averaged = inputs.average > 1
            layout = Layout.of(settings, stored["systems"], recognised=recognised, averaged=averaged, format=format)
            axes = {} if inputs.is_stream else choose_series_models(inputs, settings)
        coordinate = NameCoordinate(**stored["coordinate"]) if stored.get("coordinate") else None
        return cls(settings, layout, axes, shared, coordinate, list(description["attrs"].get("notes", ())))

    def to_dict(self) -> dict[str, Any]:
        return {
            "systems": list(self.layout.systems),
            "alike": bool(self.settings.datasets),
            "layout": self.layout.to_dict(),
            "shared": self.shared and {"estimates": self.attrs["shared"], "noise": self.shared.noise},
            "coordinate": self.coordinate and asdict(self.coordinate),
            "axes": {axis: known.to_dict() for axis, known in self.axes.items()},
        }

    def make_frames(self, learning: bool) -> Frames:
        if self.shared:
            return Frames(self.settings, self.axes).holding(self.shared.values)
        return (Learner if learning else Frames)(self.settings, self.axes)

    def choose_coordinate(self, pattern: str | None, inputs: Inputs, sources: Sequence[str]) -> None:
        """The user's pattern, or else the number that differs among the names, unless the files have their own."""
        if pattern is not None:
            self.coordinate = NameCoordinate.from_pattern(pattern, [] if inputs.is_stream else sources)
            return
        found, others = NameCoordinate.find(sources)
        first = inputs.unaveraged.open_first() if found or others else ()
        if first and isinstance(first[0], Spectrum) and first[0].coordinate is not None:
            return
        advice = f", not {' or '.join(others[:3])}; --coordinate chooses another" if others else ""
        if found and (found.unit or len(first) < 2):  # a file's number does not tell its frames apart
            self.coordinate = found
            self.add_notes([f"The coordinate, {found.heading}, is the {found.example} in the files' names{advice}."])
        elif others and not found:
            self.add_notes(["Several numbers differ among the files' names: --coordinate takes one as the coordinate."])

    def add_notes(self, notes: Iterable[str]) -> bool:
        """Show those that are new, and say whether any was."""
        new = [note for note in dict.fromkeys(notes) if note not in self.notes][: MOST_NOTES - len(self.notes)]
        for note in new:
            _log.info(note)
        self.notes += new
        return bool(new)

    @property
    def attrs(self) -> dict[str, Any]:
        datasets = self.settings.datasets or map(find_dataset, self.layout.systems)
        estimates, coordinate = self.shared.estimates if self.shared else {}, self.coordinate
        return {
            "format": self.layout.format,
            "systems": list(self.layout.systems),
            "shared": {name: {"value": e.value, "sigma": e.sigma, "unit": e.unit} for name, e in estimates.items()},
            "coordinate": coordinate and {name: getattr(coordinate, name) for name in ("name", "unit", "example")},
            "notes": list(self.notes),
            "settings": summarise_settings(self.settings),
            "versions": dict(list_versions()),
            "citations": list(dict.fromkeys(source for dataset in datasets for source in dataset.citations)),
        }


def choose_series_models(inputs: Inputs, settings: Settings, sample: Sample | None = None) -> dict[str, AxisModels]:
    sample = sample or Sample.of(inputs.open_representatives(), SAMPLED_FOR_MODELS)
    trials = max(_FEWEST_TRIALS, (inputs.estimate_rows() or 0) // _FRAMES_A_TRIAL)
    return choose_models(sample.spectra(SAMPLED_FOR_MODELS), settings, trials)


def _sample_all(inputs: Inputs) -> Sample:
    inputs.make_repeatable()
    if (inputs.estimate_rows() or 0) > 1000:
        _log.info("Looking through the whole series first.")
    return Sample.of(inputs.entries())


def _name_systems(settings: Settings, systems: Sequence[str]) -> Settings:
    if not systems:
        raise InputError("Parameters can be shared only by spectra fitted with the same systems: give --system.")
    return settings.but(datasets=tuple(map(find_dataset, systems)))
