import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asktell import AsktellError
from asktell.adapters.numerals import number, parsed_json
from asktell.adapters.text import decoded, same_name


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D+03", 1000),
        ("-.5d0", -0.5),
        ("3.14-114", 3.14e-114),
        ("2.+100", 2e100),
        (" +7 ", 7),
        ("1,5", 1.5),
        ("\u22121,5E-3", -0.0015),
        ("1.234", 1.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1\xa0234,5", 1234.5),
        ("0,123", 0.123),
    ],
)
def test_numbers(text, value):
    assert number(text) == value


@pytest.mark.parametrize("text", ["********", "", "NaN", "-nan(ind)", "null", "#DIV/0!", "Infinity", "1.#QNAN"])
def test_marks_for_no_value_are_never_zero(text):
    assert math.isnan(number(text))


@pytest.mark.parametrize("text", ["1,234", "12%", "1_000", "2024-100", "1.2.3", "12 kg", "0x10", "."])
def test_the_doubtful_is_refused(text):
    with pytest.raises(AsktellError, match="ambiguous|not a number"):
        number(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_read_exactly(value):
    assert number(repr(value)) == number(f"{value:.17E}".replace("E", "D")) == value


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]
)
def test_encodings(encoding):
    assert decoded("Länge,b\r\n1,2\r".encode(encoding)) == "Länge,b\n1,2\n"


def test_json_as_solvers_print_it():
    assert parsed_json('{"a": 1.0D+03, "b": [-.5, 2, 1.], "c": "1d0, }",}') == {
        "a": 1000,
        "b": [-0.5, 2, 1],
        "c": "1d0, }",
    }
    for text, message in [('{"a": 1, "a": 2}', "twice"), ('{"a": 1.5', "not valid JSON"), ("[" * 10**5, "too deeply")]:
        with pytest.raises(AsktellError, match=message):
            parsed_json(text)


def test_a_colour_code_spoils_nothing():
    assert decoded("Länge = \x1b[1;32m2\x1b[0m".encode()) == "Länge = 2"


@pytest.mark.parametrize(
    "pair", ["mass|MASS", "sag|Sag", "Max flow|Max Flow", "Time of Max|TIME OF MAX", "riseTime|risetime"]
)
def test_a_word_is_the_same_in_any_case(pair):
    assert same_name(*pair.split("|"))


@pytest.mark.parametrize("pair", ["CL|Cl", "T|t", "CLa|Cla", "CLtot|Cltot", "Total CL|Total Cl", "BW|bw"])
def test_a_symbol_is_not(pair):
    assert not same_name(*pair.split("|"))
