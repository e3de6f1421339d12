import math
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from polarig.model.errors import InputError
from polarig.model.units import (
    Dimension,
    format_quantity,
    parse_number,
    parse_quantity,
    parse_wavelengths,
)

dimensions = st.sampled_from(get_args(Dimension))
PIECES = [*"0159.,-+eE _'°²/\n\0٣", "000", "9999", "dBm", "Hz", "m", "W", "s", "nan"]
SPELLINGS = [
    ("frequency", 2.4e9, ["2.4 GHz", "2,4 GHz", "2.4ghz", "2400 MHZ", "2400 mhz", "2.4e9", 2.4e9]),
    ("frequency", 2.4e9, ["2 400 MHz", "2,400,000 kHz", "2.400.000.000 Hz", "2,4E9", "2.4\xa0GHz"]),
    ("frequency", 2.4e9, ["2,400.0 MHz", "2.400,0 MHz", "2_400_000_000", "2'400 MHz", "+2.4 GHz"]),
    ("angle", math.pi / 5, ["36 deg", "36°", "36 º", "36 Degrees", "36DEG", "36. deg", "036 deg"]),
    ("angle", 0, [0, "0", "0 rad", "-0°"]),
    ("power", 1e-11, ["-80 dBm", "\u221280 DBM", "\u201380dbm", "-110 dBW", "10 pW", "1e-8 mw"]),
    ("length", 0.0625, ["62.5 mm", "6,25 CM", ".0625 m", "0,0625 metres", "62.5 MM"]),
    ("time", 0.00025, ["250 µs", "250 us", "0,250 ms", "2.5e-4 sec"]),
    ("ratio", 0.25, ["0.25 dB", "0,25 db"]),
    ("angular speed", math.pi, ["180 °/s", "180 deg / sec", "30 RPM"]),
    ("angular acceleration", math.pi, ["180 °/s²", "180 deg/s^2", "180 deg/s/s"]),
    ("temperature", 65, ["65 C", "65 °C", "65℃", "65 degC"]),
    ("speed", 1, ["1 m/s", "3.6 km/h"]),
    ("voltage", 12, ["12 v", "12000 mV"]),
]


@pytest.mark.parametrize(("dimension", "expected", "texts"), SPELLINGS)
def test_quantities_as_people_type_them(dimension, expected, texts):
    for text in texts:
        assert parse_quantity(text, dimension) == pytest.approx(expected, rel=1e-14, abs=0), text


@pytest.mark.parametrize(
    ("text", "dimension", "remedy"),
    [
        (2.4, "frequency", "no unit: add GHz"),
        ("2400000", "frequency", "no unit"),
        (36, "angle", "no unit: add deg or rad"),
        (0, "power", "no unit"),
        (3, "ratio", "no unit"),
        ("2400 mHz", "frequency", "write MHz"),
        ("1 MW", "power", "write mW"),
        ("1 Ms", "time", "write ms"),
        ("2,400 GHz", "frequency", "write 2.400 or 2400"),
        ("2,4,5 GHz", "frequency", "not a number"),
        ("2 4 GHz", "frequency", "not a number"),
        ("10² Hz", "frequency", "not a frequency"),
        ("-80 dB", "power", "use dBm"),
        ("36 m", "angle", "not a unit of angle"),
        ("nan deg", "angle", "not an angle"),
        (math.inf, "frequency", "not a frequency"),
        ("1e999 m", "length", "not a number"),
        ("9999 dBm", "power", "too large"),
        (True, "length", "not a length"),
        (None, "time", "not a time"),
    ],
)
def test_what_is_in_doubt_is_refused_with_a_remedy(text, dimension, remedy):
    with pytest.raises(InputError, match=remedy):
        parse_quantity(text, dimension)


@given(st.floats(allow_nan=False, allow_infinity=False), dimensions)
def test_any_value_is_written_so_that_it_reads_back_exactly(value, dimension):
    assert parse_quantity(format_quantity(value, dimension), dimension) == value


@given(st.integers(-8999, 8999).filter(lambda n: n % 10))
def test_a_typed_value_is_written_as_it_was_typed(hundredths):
    for unit, dimension in [("deg", "angle"), ("dBm", "power"), ("m", "length"), ("dB", "ratio")]:
        text = f"{hundredths / 100} {unit}"
        assert format_quantity(parse_quantity(text, dimension), dimension) == text


@given(st.integers(10, 99_999))
def test_prefixes_and_decimal_commas_give_the_very_same_float(megahertz):
    texts = [f"{megahertz} MHz", f"{megahertz / 1000} GHz", f"{megahertz}e6", f"{megahertz},0 MHz"]
    assert {parse_quantity(text, "frequency") for text in texts} == {megahertz * 1e6}


@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join), dimensions)
def test_any_text_gives_a_finite_number_or_an_input_error(text, dimension):
    try:
        assert math.isfinite(parse_quantity(text, dimension))
    except InputError as error:
        assert ": " in str(error)


def test_plain_numbers_and_wavelengths():
    assert [parse_number(text) for text in ("2,5", "1e3", "1 000 000")] == [2.5, 1000, 10**6]
    assert [parse_wavelengths(text) for text in ("0,5 λ", "2 Lambda", "1 m")] == [0.5, 2, None]
