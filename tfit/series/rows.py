"""From an entry of a series to its row. Nothing that is wrong with one spectrum stops the others.

Each fit starts from the series' own start values, never from another row's, which would make it depend on the order.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from tfit.errors import InputError
from tfit.fitting.conclusion.conclude import list_versions
from tfit.fitting.diagnostics.registry import Trouble
from tfit.fitting.frames.brief import Brief
from tfit.fitting.frames.frames import Frames
from tfit.fitting.frames.repeatability import measure_repeatability
from tfit.fitting.pooling.held import Shared, conclude_sharing, fit_sharing
from tfit.fitting.problem.pixels import Recording
from tfit.fitting.result.records import Flag
from tfit.fitting.result.result import Result, hash_content
from tfit.fitting.result.storage import make_plain
from tfit.io.names import NameCoordinate
from tfit.series.averaging import AVERAGED, AVERAGED_SOURCES
from tfit.series.layout import Layout
from tfit.series.sources import Entry, Unreadable, open_item
from tfit.series.table import Outcome, Record
from tfit.spectrum import Spectrum

MOST_NOTES = 20  # of a series; files that each need a note of their own are all explained by the first few


@dataclass(frozen=True)
class RowMaker:
    """The workers' task: the rows of an entry, or of a file."""

    frames: Frames
    shared: Shared | None
    layout: Layout
    coordinate: NameCoordinate | None
    reading: Mapping[str, Any]
    with_json: bool
    _noted: set[object] = field(default_factory=set)

    def __call__(self, item: Entry | str) -> list[Outcome]:
        return [self.make_outcome(entry) for entry in open_item(item, self.reading)]

    def make_outcome(self, entry: Entry) -> Outcome:
        record = self._make_record(entry)
        if self.coordinate and (self.coordinate.pattern or record["coordinate"] is None):
            record |= place_by_name(entry, self.coordinate)
        layout = self.layout.include_record(record)
        json_line = to_json_line(record) if self.with_json else ""
        return Outcome(
            layout.make_row(record), json_line, self._list_notes(entry), None if layout is self.layout else layout
        )

    def _make_record(self, entry: Entry) -> Record:
        if isinstance(entry, Unreadable):
            stand_in = Spectrum([0, 1], [0, 0], source=entry.source, frame=entry.frame)
            return to_record(self._fail(stand_in, Trouble.UNREADABLE(message=entry.message))) | {"input_sha256": None}
        try:
            return self._fit(entry)
        except InputError as error:
            result = self._fail(entry, Trouble.UNUSABLE(message=error))
        except Exception as error:  # a fault of tfit's on one odd spectrum must not cost a night's run
            result = self._fail(entry, Trouble.ERROR(error=f"{type(error).__name__}: {error}"))
        return to_record(result)

    def _fit(self, spectrum: Spectrum) -> Record:
        frames = self.frames
        brief, model = (not self.shared and frames.fit_briefly(spectrum)) or (None, None)
        if brief and not self.with_json:
            return _record_brief(brief, spectrum)
        if self.shared:
            fit = fit_sharing(frames, spectrum, self.shared)
            record = to_record(conclude_sharing(frames, spectrum, fit, self.shared))
        else:
            fit = frames.fit_with(model, spectrum) if model else frames.fit(spectrum)
            record = to_record(frames.conclude(spectrum, fit))
            if not brief:
                frames.learn_anchor(spectrum, fit)
        for system, found in record["systems"].items():
            assert fit.uncertainty is not None
            for role, name in fit.uncertainty.solution.problem.roles.get(system, {}).items():
                if found.get(role, {}).get("value") is not None:
                    found[role]["repeatability"] = measure_repeatability(fit.uncertainty, name)
        # The two agree well within the bar, but every form of a series is to hold the very same numbers.
        is_alike = brief and [flag.code for flag in brief.flags] == [flag["code"] for flag in record["flags"]]
        return _merge(record, _record_brief(brief, spectrum)) if brief and is_alike else record

    def _fail(self, spectrum: Spectrum, flag: Flag) -> Result:
        return Result(spectrum, self.frames.settings, dict(list_versions()), flags=(flag,))

    def _list_notes(self, entry: Entry) -> tuple[str, ...]:
        """With that on the unit of the axis, which only the fit settles."""
        if isinstance(entry, Unreadable) or len(self._noted) > MOST_NOTES:
            return ()
        if (key := (entry.notes, entry.x_unit)) in self._noted:
            return ()
        self._noted.add(key)
        with suppress(InputError):
            return Recording.of(entry, self.frames.settings).spectrum.notes
        return entry.notes


def to_record(result: Result) -> Record:
    return result.to_dict() | _describe_place(result.spectrum)


def to_json_line(record: Record) -> str:
    return json.dumps(record, allow_nan=False)


def _describe_place(spectrum: Spectrum) -> Record:
    place = {name: make_plain(getattr(spectrum, name)) for name in ("column", "coordinate", "coordinate_name")}
    return place | ({"frames": float(spectrum.metadata[AVERAGED])} if AVERAGED in spectrum.metadata else {})


def place_by_name(entry: Entry, coordinate: NameCoordinate) -> Record:
    """A mean of several files has the mean of their coordinates."""
    sources = entry.metadata.get(AVERAGED_SOURCES) if isinstance(entry, Spectrum) else None
    values = [value for source in sources or [entry.source] if (value := coordinate.value_in(source)) is not None]
    return {"coordinate": fmean(values) if values else None, "coordinate_name": coordinate.heading if values else None}


def _record_brief(brief: Brief, spectrum: Spectrum) -> Record:
    """The part of a result's JSON object from which its row is made."""
    parameters = {name: {"value": value, "sigma": sigma} for name, (value, sigma, _) in brief.estimates.items()}
    systems = {
        system: {role: parameters[name] | {"repeatability": brief.estimates[name][2]} for role, name in roles.items()}
        | {"area": brief.areas[system]}
        for system, roles in brief.roles.items()
    }
    found = {"systems": systems, "shift_nm": parameters["shift_nm"], "parameters": parameters, "rms": brief.rms}
    about = {"source": spectrum.source, "frame": spectrum.frame, "input_sha256": hash_content(spectrum)}
    verdict = {"status": "warning" if brief.flags else "ok", "flags": [vars(flag) for flag in brief.flags]}
    return found | about | _describe_place(spectrum) | verdict


def _merge(whole: Any, part: Any) -> Any:
    """`whole`, with the numbers of `part` wherever it has a number itself."""
    if isinstance(whole, dict) and isinstance(part, dict):
        return {key: _merge(value, part[key]) if key in part else value for key, value in whole.items()}
    return part if isinstance(whole, float) else whole
