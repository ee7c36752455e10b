"""What a device's messages call its output, which need not be the reward valve."""

from bmiloop.messages import STIMULATION, SYNC

_HARDWARE = {STIMULATION: "stimulator", SYNC: "sync line"}


def name_hardware(output: str) -> str:
    """What is connected to the output of this name, such as "valve"."""
    return _HARDWARE.get(output, "valve")


def describe_miss(output: str, number: int, fate: str) -> str:
    """The alarm for a pulse that went wrong. `fate` is a clause, such as "was not given"."""
    if output in _HARDWARE:
        return f"{output.capitalize()} pulse {number} {fate}. Check the {_HARDWARE[output]}."
    return f"Reward {number} {fate}. Test the valve with a manual reward."
