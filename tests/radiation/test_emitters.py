"""The lines of a window: which are kept, and what they cost in memory."""

import tracemalloc
import weakref

import numpy as np
import pytest

from tfit import memo
from tfit.molecule.catalogue import find_dataset
from tfit.radiation.components import BandSystem, draw_template
from tfit.radiation.emitters import load_emitters
from tfit.radiation.model import Model, Optics


@pytest.mark.parametrize(("Tv", "Tr"), [(300, 300), (2000, 2000), (30_000, 300), (30_000, 30_000)])
def test_a_template_leaves_out_only_negligible_lines(Tv, Tr):
    band = BandSystem("CN", load_emitters(find_dataset("CN"), "air", "photons"))
    model = Model([band], Optics(np.linspace(378, 390, 600), per_wavenumber=True), 0.1)
    evaluation = model({"Tv": Tv, "Tr": Tr, "slit_gauss_nm": 0.1})
    (template,) = evaluation.draw(draw_template(band.emitters, model.canvas, Tv, Tr)[None])
    assert np.abs(template - evaluation.shapes[0]).sum() < 0.005 * template.sum()


def test_a_window_without_lines_is_empty():
    assert not len(load_emitters(find_dataset("CN"), "air", "photons").between(900, 910))


def test_a_window_does_not_load_the_rest_of_the_list():
    dataset = find_dataset("CN")
    whole_bytes = load_emitters(dataset, "air", "photons").exponents.nbytes
    tracemalloc.start()
    lines = load_emitters.__wrapped__(dataset, "air", "photons").between(388, 389)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(lines)
    assert peak_bytes < whole_bytes / 3


def test_kept_results_stay_within_their_allowance(monkeypatch):
    monkeypatch.setattr(memo, "MOST_BYTES", 10**6)
    make = memo.memoize(lambda number: np.full(10_000, number, float))
    results = [weakref.ref(make(number)) for number in range(100)]
    assert make(99) is results[-1]()
    assert sum(result().nbytes for result in results if result() is not None) < 1.2 * 10**6
