import pytest

from bmiloop.drivers.address import parse_address
from bmiloop.drivers.cerebus.address import Options
from bmiloop.errors import InputError
from bmiloop.protocol.section import Section


@pytest.mark.parametrize(
    ("address", "model", "message"),
    [
        ("serial://COM3?baud=9600", Section, "it takes no options. Remove baud"),
        ("cerebus?output=1&output=2", Options, "output is given twice"),
        ("cerebus?ouput=2", Options, "Did you mean output"),
    ],
)
def test_a_wrong_option_is_named(address, model, message):
    with pytest.raises(InputError, match=message):
        parse_address(address, model)
