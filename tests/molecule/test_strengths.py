"""Hönl-London factors against sum rules and the closed forms of the two limits."""

from math import factorial, prod, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tfit.errors import InputError
from tfit.molecule.constants import parse_term
from tfit.physics import honl_london

PAIRS = [
    ("Sigma+", "Sigma+"),
    ("Sigma-", "Sigma-"),
    ("Sigma+", "Pi"),
    ("Pi", "Sigma-"),
    ("Pi", "Pi"),
    ("Pi", "Delta"),
    ("Delta", "Pi"),
]
TRANSITIONS = [(f"{n}{upper}", f"{n}{lower}") for n in (1, 2, 3) for upper, lower in PAIRS]


def singlet_factor(J_upper, J_lower, Lambda_upper, Lambda_lower):
    """Herzberg's formulas in J' and Lambda', normalised to 2J' + 1."""
    J, L, step = J_upper, Lambda_upper, J_upper - J_lower
    if Lambda_upper == Lambda_lower:
        return {
            1: (J + L) * (J - L) / J,
            0: (2 * J + 1) * L**2 / (J * (J + 1)),
            -1: (J + 1 + L) * (J + 1 - L) / (J + 1),
        }[step]
    L *= Lambda_upper - Lambda_lower
    return {
        1: (J + L) * (J - 1 + L) / (2 * J),
        0: (J + L) * (J + 1 - L) * (2 * J + 1) / (2 * J * (J + 1)),
        -1: (J + 1 - L) * (J + 2 - L) / (2 * (J + 1)),
    }[step]


def six_j(a, b, c, d, e, f):
    """Racah's sum."""
    triads = [(a, b, c), (a, e, f), (d, b, f), (d, e, c)]
    sums, pairs = [round(sum(t)) for t in triads], [round(s) for s in (a + b + d + e, b + c + e + f, a + c + d + f)]
    norm = prod(prod(factorial(round(sum(t) - 2 * j)) for j in t) / factorial(round(sum(t)) + 1) for t in triads)
    return sqrt(norm) * sum(
        (-1) ** k * factorial(k + 1) / prod(map(factorial, [k - s for s in sums] + [p - k for p in pairs]))
        for k in range(max(sums), min(pairs) + 1)
    )


@pytest.mark.parametrize(("upper", "lower"), TRANSITIONS)
@settings(max_examples=3)
@given(Y_upper=st.floats(-100, 100), Y_lower=st.floats(-100, 100))
def test_both_sum_rules_hold_in_any_coupling(upper, lower, Y_upper, Y_lower):
    above, below = parse_term(upper), parse_term(lower)
    options = {"J_max": 9, "Y_upper": Y_upper, "Y_lower": Y_lower}
    per_level = honl_london(upper, lower, **options).groupby(["J_upper", "F_upper", "parity_upper"]).S.sum()
    np.testing.assert_allclose(per_level, 2 * per_level.index.get_level_values(0) + 1, rtol=1e-9)
    per_J = honl_london(upper, lower, **options, whiting=True).groupby("J_upper").S.sum().loc[3:]
    doubling = 2 if above.Lambda + below.Lambda else 1
    np.testing.assert_allclose(per_J, doubling * above.multiplicity * (2 * per_J.index + 1), rtol=1e-9)


@pytest.mark.parametrize(("upper", "lower"), TRANSITIONS)
def test_the_case_b_limit(upper, lower):
    above, below = parse_term(upper), parse_term(lower)
    table = honl_london(upper, lower, J_max=8).query("J_upper > 4 and S > 1e-12")
    for line in table.itertuples():
        N_upper, N_lower = line.J_upper - above.S + line.F_upper - 1, line.J_lower - above.S + line.F_lower - 1
        spin = (2 * line.J_upper + 1) * (2 * line.J_lower + 1)
        spin *= six_j(N_upper, line.J_upper, above.S, line.J_lower, N_lower, 1) ** 2
        halves = 2 if (above.Lambda, below.Lambda) == (1, 0) else 1
        assert pytest.approx(halves * spin * singlet_factor(N_upper, N_lower, above.Lambda, below.Lambda)) == line.S
    assert len(table) >= 8


@pytest.mark.parametrize(("upper", "lower"), [(f"{n}{a}", f"{n}{b}") for n in (2, 3) for a, b in PAIRS[4:]])
def test_the_case_a_limit(upper, lower):
    above, below = parse_term(upper), parse_term(lower)
    table = honl_london(upper, lower, J_max=8, Y_upper=1e6, Y_lower=1e6).query("J_upper > 4")
    for line in table.itertuples():
        Sigma = line.F_upper - 1 - above.S
        main = singlet_factor(line.J_upper, line.J_lower, above.Lambda + Sigma, below.Lambda + Sigma)
        assert pytest.approx(main if line.F_upper == line.F_lower else 0, abs=1e-3) == line.S
    assert len(table) >= 24


@pytest.mark.parametrize(
    ("upper", "lower", "cause"),
    [
        ("2Pi", "3Pi", "spin"),
        ("1Delta", "1Sigma+", "Lambda"),
        ("1Sigma+", "1Sigma-", "combine"),
        ("2Pie", "2Pi", "not a term"),
    ],
)
def test_forbidden_transitions_are_refused(upper, lower, cause):
    with pytest.raises(InputError, match=cause):
        honl_london(upper, lower, J_max=5)
