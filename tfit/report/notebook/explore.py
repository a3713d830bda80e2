"""The model over the data in a notebook, with sliders and the mouse."""

from __future__ import annotations

from importlib.resources import files
from typing import Any, Unpack

import numpy as np

from tfit.errors import InputError
from tfit.fitting.fit import fit_with, prepare_input
from tfit.fitting.options import FileOptions, show_options
from tfit.fitting.problem.parameters import SHIFT_RANGE_NM, TEMPERATURE_RANGE_K
from tfit.fitting.result.result import Result
from tfit.fitting.settings import Settings
from tfit.fitting.values import Span
from tfit.report.contents import shown
from tfit.report.contents.by_hand import EXPLANATION, ByHand
from tfit.report.pages.charts import render_working_chart
from tfit.report.pages.display import render_result, wrap_for_notebook
from tfit.report.pages.markup import tag
from tfit.report.pages.page import read_asset

_WIDEST_PIXELS = 40
_NO_MOVE = 0.6  # of a slider's step: the browser rounds a fitted value to the nearest step and sends it back
_LOOKS = {"layout": {"width": "100%", "max_width": "740px"}, "style": {"description_width": "9em"}}


@show_options(FileOptions)
def explore(spectrum: Any, system: Any = None, **options: Unpack[FileOptions]) -> Explorer:
    """Lay the model and its components over the data, on a chart where the mouse drags a window or a mask.

    It is for Jupyter and needs the extra `notebook`. Sliders move the temperatures by hand, starting from a first fit.

    Args:
        spectrum: As for `tfit.fit`.
        system: As for `tfit.fit`. Each system gets sliders for its Tr and Tv, in K.

    Returns:
        An object that a notebook displays, whose `result` is the latest fit.

    Example:
        >>> explorer = tfit.explore(tfit.example("cn_synthetic.csv"), "CN")
        >>> round(explorer.result.Tr.value, -3)
        5000.0
    """
    return Explorer(fit_with(*prepare_input(spectrum, system, dict(options))))


class Explorer:
    """What `tfit.explore` shows.

    Attributes:
        result: The latest fit. Its `settings` hold the windows and the masks that were chosen for it.
        widget: The whole of it as an ipywidgets box, to place in a layout of your own.
    """

    def __init__(self, first: Result) -> None:
        self._widgets, self._chart = _make_widgets()
        self._chart.on_msg(lambda _, message, __: self._take_range(message["kind"], (message["lo"], message["hi"])))
        self._model, self._sliders, self._placing = ByHand(first), dict[str, Any](), False
        fit = self._widgets.Button(description="Fit", button_style="primary", tooltip="Go back to the fit")
        clear = self._widgets.Button(description="Clear the ranges", tooltip="Take back the windows and the masks")
        fit.on_click(lambda _: self._show_result(self.result))
        clear.on_click(lambda _: self._refit(self.result._settings.but(window=(), mask=())))
        self._buttons = self._widgets.HBox([fit, clear])
        self._words, self.widget = self._widgets.HTML(), self._widgets.VBox()
        self._show_result(first)

    def __repr__(self) -> str:
        return f"<Explorer, for Jupyter: {self.result!r}>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        return self.widget._repr_mimebundle_(**options) | {"text/plain": repr(self)}

    def _take_range(self, kind: str, range_nm: Span) -> None:
        settings = self.result._settings
        self._refit(settings.but(**{kind: shown.add_range(getattr(settings, kind), range_nm)}))

    def _refit(self, settings: Settings) -> None:
        """Bad input leaves the last fit in place."""
        self._say("Fitting…")
        try:
            result = fit_with(self.result.spectrum, settings.checked())
            self._model = ByHand(result)
        except InputError as error:
            return self._say(str(error))
        self._show_result(result)

    def _show_result(self, result: Result) -> None:
        self.result = result
        self._place_sliders()
        if result.status == "failed":
            return self._show_by_hand(f"The fit failed. {result.flags[0].message} {EXPLANATION}")
        self._chart.markup = str(render_working_chart(shown.prepare_result(result)))
        self._words.value = render_result(result)

    def _show_by_hand(self, message: str) -> None:
        moved = {name: self._sliders[name].value for name in self._model.start}
        self._chart.markup = str(render_working_chart(self._model.build_result(moved), by_hand=True))
        self._say(message)

    def _say(self, message: str) -> None:
        self._words.value = wrap_for_notebook(tag("p", message))

    def _place_sliders(self) -> None:
        """Give each of the model's values a slider, and move it there."""
        self._placing = True
        for name, description in self._describe_sliders().items():
            value = self._model.start[name]
            slider = self._sliders[name] = self._sliders.get(name) or self._make_slider(name)
            if not hasattr(slider, "base"):
                slider.min, slider.max = min(slider.min, value), max(slider.max, value)
            slider.description, slider.value = description, value
        sliders = [self._sliders[name] for name in self._model.start]
        self.widget.children = (self._chart, *sliders, self._buttons, self._words)
        self._placing = False

    def _describe_sliders(self) -> dict[str, str]:
        several = len(self._model.temperatures) > 1
        found = {
            name: f"{role} {system} (K)" if several else f"{role} (K)"
            for system, roles in self._model.temperatures.items()
            for role, name in roles.items()
        }
        width = "Extra width (nm)" if self.result._settings.instrument else "FWHM (nm)"
        return found | {"shift_nm": "Shift (nm)", "width": width}

    def _make_slider(self, name: str) -> Any:
        assert self.result._curves is not None
        pixel_nm = float(np.median(np.diff(self.result._curves.wavelength_nm)))
        narrowest_nm = 0 if self.result._settings.instrument else pixel_nm / 4
        linear = {"shift_nm": (-SHIFT_RANGE_NM, SHIFT_RANGE_NM), "width": (narrowest_nm, _WIDEST_PIXELS * pixel_nm)}
        if name in linear:
            low, high = linear[name]
            step = min(pixel_nm / 10, 0.001)
            slider = self._widgets.FloatSlider(min=low, max=high, step=step, readout_format=".3f", **_LOOKS)
        else:
            low, high = np.log10(TEMPERATURE_RANGE_K)
            slider = self._widgets.FloatLogSlider(min=low, max=high, step=0.002, readout_format=".0f", **_LOOKS)
        slider.observe(self._follow_slider, "value")
        return slider

    def _follow_slider(self, change: Any) -> None:
        slider = change.owner
        distance = np.log10(change.new / change.old) if hasattr(slider, "base") else change.new - change.old
        if not self._placing and abs(distance) > _NO_MOVE * slider.step:
            self._show_by_hand(f"{EXPLANATION} Press Fit to go back.")


def _make_widgets() -> tuple[Any, Any]:
    """The module ipywidgets, and a widget that shows the chart in its `markup`."""
    try:
        import anywidget
        import ipywidgets
        import traitlets
    except ImportError:
        raise InputError("tfit.explore needs two more packages: pip install ipywidgets anywidget.") from None

    class Chart(anywidget.AnyWidget):
        _esm = read_asset("chart.js") + files(__package__).joinpath("widget.js").read_text("utf-8")
        _css = read_asset("chart.css")
        markup = traitlets.Unicode().tag(sync=True)

    return ipywidgets, Chart()
