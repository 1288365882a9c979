import pytest

from isacsim import InputError
from isacsim.cli.parameters import parse_value, parse_values


@pytest.mark.parametrize(
    ("text", "default", "values"),
    [
        ("0.1, 0.5,1e-3", 0.5, [0.1, 0.5, 0.001]),
        ("lin:0:0.4:5", 0.5, [0.0, 0.1, 0.2, 0.3, 0.4]),
        ("log:16:256:5", 8, [16, 32, 64, 128, 256]),
        ("log:1e-3:1:4", 0.5, [0.001, 0.01, 0.1, 1.0]),
        ("1,2,none", 1, [1, 2, None]),
        ("(4, 4),(8,2)", (2, 2), [(4, 4), (8, 2)]),
        ("true,False", True, [True, False]),
        ("rzf,by the DFBS,12", "optimal", ["rzf", "by the DFBS", "12"]),
    ],
)
def test_typed_values_take_the_kind_of_the_default(text, default, values):
    assert repr(parse_values("x", text, default)) == repr(values)


@pytest.mark.parametrize(
    "text", ["0:1:5", "lin:0:1", "log:0:1:5", "lin:0:1:2.5", "lin:0:1:1e9", "lin:a:1:3", "0.1,high", "nan"]
)
def test_a_mistyped_sweep_is_refused(text):
    with pytest.raises(InputError, match="beta"):
        parse_values("beta", text, 0.5)


def test_a_decimal_comma_is_not_read_as_a_pair():
    with pytest.raises(InputError, match="must be a number"):
        parse_value("beta", "0,5", 0.5)
