"""`bmiloop valve`."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date

from bmiloop.cli.output import progress_bar, warn
from bmiloop.errors import BmiloopError, InputError
from bmiloop.rig.calibration import save_calibration
from bmiloop.rig.choice import ChosenRig, choose_rig
from bmiloop.rig.pulse_train import CALIBRATION_LENGTHS_MS, PulseTrain, read_weight_g
from bmiloop.rig.saved import DEFAULT_RIG, describe_valve
from bmiloop.rig.valve import give_pulses, require_valve
from bmiloop.rig.valve_lock import valve_to_oneself
from bmiloop.wording import counted


def give(
    name: str | None, source: list[str] | None, reward: str | None, n_pulses: int, pulse_ms: int
) -> None:
    """Give so many pulses, and say how they went."""
    train = PulseTrain.of_pulses(n_pulses, pulse_ms)
    with _working(name, source, reward) as rig:
        _give(rig, train)
    print(f"Gave {counted(n_pulses, 'pulse')} of {pulse_ms} ms. The valve is shut.")
    warn(filter(None, [train.doubt()]))


def flush(name: str | None, source: list[str] | None, reward: str | None, open_s: float) -> None:
    """Open the valve for so long in all."""
    train = PulseTrain.of_flush(open_s)
    with _working(name, source, reward) as rig:
        _give(rig, train)
    print(f"Flushed for {open_s:g} s. The valve is shut.")


def calibrate(
    name: str | None,
    source: list[str] | None,
    reward: str | None,
    n_pulses: int,
    lengths_ms: list[int] | None,
) -> None:
    """Ask for the weight of so many pulses of each length, and save what one delivers."""
    lengths_ms = sorted(set(lengths_ms or CALIBRATION_LENGTHS_MS))
    for pulse_ms in lengths_ms:  # so that a bad one is refused before any work is done
        PulseTrain.of_pulses(n_pulses, pulse_ms)
    volumes_ml: dict[int, float] = {}
    with _working(name, source, reward) as rig:
        print("Fill the reservoir as for a session, and flush the air out of the line first.")
        for pulse_ms in lengths_ms:
            while pulse_ms not in volumes_ml:
                volume_ml = _measure_ml(rig, n_pulses, pulse_ms)
                if volume_ml and volume_ml < max(volumes_ml.values(), default=0):
                    print("That is less than shorter pulses gave. Try it again, or Ctrl-C to end.")
                elif volume_ml:
                    volumes_ml[pulse_ms] = volume_ml
        saved = save_calibration(name or DEFAULT_RIG, rig, volumes_ml, date.today())
    print(f"Saved with rig {name or DEFAULT_RIG}. {describe_valve(saved.valve)}")


@contextmanager
def _working(name: str | None, source: list[str] | None, reward: str | None) -> Iterator[ChosenRig]:
    """Whatever signal ends the command, it leaves by the way that sets the output low."""
    with valve_to_oneself():
        rig = choose_rig(name, source, reward=reward)
        require_valve(rig)
        for each in ("SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK"):
            if hasattr(signal, each):
                signal.signal(getattr(signal, each), signal.default_int_handler)
        try:
            yield rig
        except KeyboardInterrupt:
            raise BmiloopError("Stopped before the end. The valve is shut.") from None


def _give(rig: ChosenRig, train: PulseTrain) -> None:
    with progress_bar("Ctrl-C stops") as show:
        give_pulses(rig, train, show)


def _measure_ml(rig: ChosenRig, n_pulses: int, pulse_ms: int) -> float | None:
    """What one pulse delivers, taking a gram for a millilitre. None if it must be tried again."""
    pulses = counted(n_pulses, "pulse")
    _ask(f"Put a tared cup under the spout, and press Enter for {pulses} of {pulse_ms} ms.")
    _give(rig, train := PulseTrain.of_pulses(n_pulses, pulse_ms))
    if doubt := train.doubt():
        print(f"{doubt} Close busy programs, and try it again.")
        return None
    while True:
        answer = _ask("What does the fluid weigh, in grams?")
        try:
            return read_weight_g(answer) / n_pulses
        except InputError as error:
            print(error)


def _ask(question: str) -> str:
    try:
        return input(f"{question} ")
    except EOFError:
        raise InputError("The answers ran out, and nothing was saved. Use a terminal.") from None
