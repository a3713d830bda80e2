import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tfit.air import air_to_vacuum_nm, vacuum_to_air_nm


def test_the_shift_at_the_cn_head_is_the_known_one():
    assert air_to_vacuum_nm(388.34) - 388.34 == pytest.approx(0.110, abs=0.001)


@given(st.floats(1, 1e5))
def test_the_conversions_invert_each_other(nm):
    assert vacuum_to_air_nm(air_to_vacuum_nm(nm)) == pytest.approx(nm, rel=1e-10)


def test_the_poles_below_200_nm_do_no_harm():
    vacuum = np.linspace(10, 300, 30001)
    air = vacuum_to_air_nm(vacuum)
    assert np.all(np.diff(air) > 0)
    assert np.all((air < vacuum) & (air > 0.9996 * vacuum))
