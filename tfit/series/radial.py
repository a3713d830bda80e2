"""A side-on scan as a series of one row a radius."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

from tfit.errors import InputError
from tfit.fitting.result.storage import make_plain
from tfit.radial.profile import Profile
from tfit.series.chords import gather_chords
from tfit.series.layout import Layout
from tfit.series.plan import Plan
from tfit.series.rows import to_json_line, to_record
from tfit.series.sources import Inputs
from tfit.series.table import Outcome

if TYPE_CHECKING:
    from tfit.radial.geometry import Geometry
    from tfit.series.run import Request

_UNLIKE = {"abel": True}  # any series' fingerprint, so that none is resumed into this file


@dataclass(frozen=True)
class RadialPlan:
    """`attrs` are a series', with the axis and what the chords give by themselves under "abel"."""

    layout: Layout
    attrs: dict[str, Any]


@contextmanager
def invert_scan(
    inputs: Inputs, request: "Request", geometry: "Geometry"
) -> Iterator[tuple[RadialPlan, Iterator[Outcome]]]:
    """As `running` is for a series. Nothing is written until every radius is fitted."""
    if request.resume:
        raise InputError("Every radius rests on the whole scan, so --abel has nothing to --resume: give --overwrite.")
    if request.share:
        raise InputError("--abel cannot go with --share: --fix holds a parameter at every radius.")
    spectra, settings, geometry = gather_chords(inputs, request.settings, geometry)
    profile = Profile.of(spectra, settings, geometry)
    logging.getLogger("tfit").info(f"The axis is at {profile.axis}.")
    axis = {"axis": profile.axis.value, "axis_sigma": profile.axis.sigma, "unit": profile.axis.unit}
    records = [to_record(result) | {"abel": make_plain(axis)} for result in profile.results()]
    layout = Layout.of(profile.settings, [dataset.system for dataset in profile.settings.datasets])
    series = Plan(profile.settings, layout := reduce(Layout.include_record, records, layout))
    series.add_notes([*geometry.explain(spectra), *(note for spectrum in spectra for note in spectrum.notes)])
    outcomes = [Outcome(layout.make_row(record), to_json_line(record)) for record in records]
    plan = RadialPlan(
        layout, series.attrs | {"abel": make_plain(axis | {"chords": _tabulate_lines_of_sight(profile, layout)})}
    )
    if output := request.output:
        output.begin(layout, {"attrs": plan.attrs, "columns": layout.columns, "plan": {}, "fingerprint": _UNLIKE})
        with output.closing(plan):
            output.add(outcomes, layout)
    yield plan, iter(outcomes)


def _tabulate_lines_of_sight(profile: Profile, layout: Layout) -> dict[str, list[float | None]]:
    rows = [layout.make_row(to_record(result)) | {"coordinate": offset} for offset, result in profile.lines_of_sight()]
    names = [name for name, column in layout.numbers.items() if column.system is not None]
    return {name: [row[name] for row in rows] for name in ("coordinate", *names)}
