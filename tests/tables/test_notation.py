import numpy as np
import pyarrow as pa
import pytest

from sellby import SellbyError
from sellby.tables.notation import number_from_text, parse
from sellby.tables.reading import open_table


@pytest.mark.parametrize(
    ("text", "number"),
    [
        (" 12 ", 12),
        ("1.234", 1.234),
        ("1,234.5", 1234.5),
        ("1.234,5", 1234.5),
        ("1,234,567", 1234567),
        ("1.234.567", 1234567),
        ("12,34,567", 1234567),
        ("1'234.5", 1234.5),
        ("1\u202f234,5\xa0€", 1234.5),
        ("0,980", 0.98),
        ("-$5", -5),
        ("R$ -5,5", -5.5),
        ("−2", -2),
        ("4.50 EUR", 4.5),
        ("1,5E-3", 0.0015),
        ("1.1%", 0.011),
        ("30 %", 0.3),
    ],
)
def test_numbers_as_people_type_them(text, number):
    assert number_from_text(text) == number


@pytest.mark.parametrize(
    "text",
    ["", "nan", "inf", "1e999", "-", "n/a", "1 2", "1,2,3", "1.2.3", "12 kg", "10²", "1_000", "$"],
)
def test_what_is_not_a_number(text):
    with pytest.raises(SellbyError, match="not a finite number"):
        number_from_text(text)


def test_a_lone_comma_before_three_digits_needs_the_mark():
    with pytest.raises(SellbyError, match=r"could be 1234 or 1\.234"):
        number_from_text("1,234")
    assert number_from_text("1,234", ",") == 1.234
    assert number_from_text("1,234", ".") == 1234


@pytest.mark.parametrize("mark", ".,")
def test_floats_are_rounded_correctly(mark):
    values = np.exp(np.random.default_rng(0).uniform(-40, 40, 5000))
    cells = pa.array([repr(value).replace(".", mark) for value in values.tolist()])
    assert (parse(cells, mark) == values).all()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x;y\n1.234;0,5\n", {}, [1234]),
        ("x;y\n1,234;0,5\n", {}, [1.234]),
        ('x,y\n"1,234",0.5\n', {}, [1234]),
        ("x,y\n1.234,5\n", {}, [1.234]),
        ("x;y\n1.234;5\n", {"decimal": "comma"}, [1234]),
        ("x;y\n1.234;5\n", {"decimal": "point"}, [1.234]),
        ('x,y\n"1,5",0.5\n2,0.25\n', {}, [1.5, 2]),
    ],
)
def test_the_rest_of_the_table_settles_the_mark(save, text, options, expected):
    table = open_table(save(text), **options)
    values, problems = table.numbers(table.load(), "x")
    assert (values.tolist(), problems) == (expected, {})


@pytest.mark.parametrize(
    "text", ["x;y\n1.234;5\n", 'x,y\n"1,234",5\n', "x;y;z\n1,234;0.5;0.5\n1,5;0.5;0.5\n"]
)
def test_a_mark_that_nothing_settles_is_refused(save, text):
    table = open_table(save(text))
    with pytest.raises(SellbyError, match=r"row 2: x '1.234' could be 1\.234 or 1234.*--decimal"):
        table.numbers(table.load(), "x")
