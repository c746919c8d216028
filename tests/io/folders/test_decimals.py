"""The compiled reader of numbers, against Python's `float`."""

import itertools
from decimal import Decimal

import numpy as np
import pytest

from prhmc.io.folders.decimals import plain_rows


def assert_read_as_python_does(words):
    found = plain_rows("".join(f",{word},,7\n" for word in words), 4)
    assert found[:, 1].tobytes() == np.array([*map(float, words)]).tobytes()
    assert np.isnan(found[:, [0, 2]]).all()
    assert (found[:, 3] == 7).all()


@pytest.mark.parametrize("count", [2000, pytest.param(10**6, marks=pytest.mark.slow)])
@pytest.mark.parametrize("form", ["{!r}", "{:.17g}", "{:.18e}", "{:.6f}", "{:.24f}"])
def test_random_numbers_get_every_bit(form, count):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=count) * 10 ** rng.normal(0, rng.choice([1, 10, 50], count))
    assert_read_as_python_does([*map(form.format, numbers.tolist())])


@pytest.mark.parametrize("digits", [17, 18, 19, 60])
def test_numbers_halfway_between_two_floats_get_every_bit(digits):
    rng = np.random.default_rng(1)
    lower = np.append(2 ** rng.uniform(-60, 63, 1000), 2 ** rng.uniform(49, 56, 1000))
    pairs = zip(lower.tolist(), np.nextafter(lower, np.inf).tolist(), strict=True)
    assert_read_as_python_does([f"{(Decimal(a) + Decimal(b)) / 2:.{digits}g}" for a, b in pairs])


def test_the_ends_of_the_ranges_and_other_spellings_get_every_bit():
    wholes = [2**53 + 1, 2**63, 2**64 - 1, 2**64 + 5, 10**18, 10**19 - 1, 10**19, 10**40]
    others = "0 -0.0 007 5. .5 +5 1E3 1e+3 1e3 5e-324 1e400 1e18446744073709551617 inf -inf nan"
    powers = [f"{first}e{power}" for first in (1, 10**19 - 1) for power in range(-150, 150)]
    assert_read_as_python_does([*map(str, wholes), *others.split(), *powers, f"0.{1:0200}"])


def test_it_takes_a_short_word_just_if_python_does():
    for letters in itertools.product(["", *"-+.e1"], repeat=5):
        try:
            expected = [[float(word := "".join(letters) or "nan")]]
        except ValueError:
            expected = None
        found = plain_rows(f"{word}\n", 1)
        assert repr(found if found is None else found.tolist()) == repr(expected), word


@pytest.mark.parametrize(
    "piece",
    ["1,2\n3\n4,5,6\n", "1,2,3,4\n", "1,true\n", "1,2 3\n", "1,2", "1,1_0\n", "1,٣\n", "1,2\0\n"],
)
def test_it_declines_all_but_whole_rows_of_numbers(piece):
    assert plain_rows(piece, 2) is None
