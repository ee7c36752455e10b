"""A protocol made ready for one rig, one animal and one day, and what is amiss among them."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

from bmiloop.errors import InputError
from bmiloop.messages import REWARD, Health
from bmiloop.protocol import Protocol, load_protocol
from bmiloop.protocol.conditions import RANDOM_TARGET
from bmiloop.protocol.settings import as_setting
from bmiloop.rig.addresses import is_hardware
from bmiloop.rig.animal import Animal, describe_day, read_animal
from bmiloop.rig.choice import ChosenRig
from bmiloop.rig.wiring import REMOTE

_KEPT = "The last target is kept. To draw another, turn keep_target off."
_NONE_TO_KEEP = "There is no earlier target of this kind to keep, so one will be drawn."


class Prepared(NamedTuple):
    """The protocol that is to run, and what the operator should be told first."""

    protocol: Protocol
    findings: list[Health]


def prepare(name: str, settings: Mapping[str, str], rig: ChosenRig, today: date) -> Prepared:
    """Read a protocol, and add the rig's calibration and the animal's cap and last target."""
    protocol = load_protocol(name, settings, rig.complete)
    findings = list(_judge_wiring(protocol, rig))
    saved = rig.valve.calibration if rig.valve else ()
    if protocol.reward.calibration == saved:  # If not, the protocol has brought its own.
        findings += (Health("valve", "alarm", text) for text in rig.doubt_calibration(today))
    if protocol.subject is None:
        if protocol.keep_target:
            findings.append(Health("target", "alarm", "keep_target needs a subject. Name one."))
        return Prepared(protocol, findings)

    animal = read_animal(protocol.subject)
    of_animal = _daily_cap(protocol, animal, rig)
    kept = {}
    if protocol.keep_target and RANDOM_TARGET in dict(protocol.members):
        kept = _last_target(protocol, animal, rig)
        findings.append(Health("target", "ok", _KEPT if kept else _NONE_TO_KEEP))
    if of_animal or kept:
        protocol = load_protocol(name, {**settings, **of_animal, **kept}, rig.complete)
    return Prepared(protocol, [*findings, *_judge_fluid(protocol, animal, today)])


def _has_hardware(rig: ChosenRig) -> bool:
    spikes = (each.address for each in rig.wiring.sources.values() if each.role == "spikes")
    return any(address == REMOTE or is_hardware(address) for address in spikes)


def _judge_wiring(protocol: Protocol, rig: ChosenRig) -> Iterator[Health]:
    if not any(source.role == "spikes" for source in rig.wiring.sources.values()):
        return
    if _has_hardware(rig) and protocol.subject and not rig.has_valve:
        text = f"There is no reward device, so {protocol.subject} would work for nothing."
        yield Health(REWARD, "fault", f"{text} Give --reward, or name no subject.")
    if rig.has_valve and not _has_hardware(rig):
        text = "Simulated or recorded spikes would open a real valve."
        yield Health(REWARD, "fault", f"{text} With an animal, give its own --source.")


def _daily_cap(protocol: Protocol, animal: Animal, rig: ChosenRig) -> dict[str, str]:
    """The animal's own cap, if it is the lower."""
    cap_ml, limits = animal.daily_cap_ml, protocol.reward
    if cap_ml is None or not (limits.calibration or rig.has_valve):
        return {}
    if not limits.calibration:
        raise InputError(
            f"{animal.name} has a daily cap of {cap_ml:g} ml, and this valve has no calibration "
            "to keep it by. Run: bmiloop valve calibrate"
        )
    return {"reward.max_daily_ml": repr(min(cap_ml, limits.max_daily_ml or cap_ml))}


def _last_target(protocol: Protocol, animal: Animal, rig: ChosenRig) -> dict[str, str]:
    """The last that earned and that this protocol could have, as settings."""
    has_hardware = _has_hardware(rig)
    for tally in (each for each in reversed(animal.sessions) if each.hardware == has_hardware):
        up, down = ([name for name, sign in tally.members.items() if sign == s] for s in (1, -1))
        if protocol.has_one_target and len(up) == 1 and not down:
            return {"target": as_setting(up[0])}
        if tally.members and protocol.sides == (bool(up), bool(down)):
            return {"ensemble.up": as_setting(up), "ensemble.down": as_setting(down)}
    return {}


def _judge_fluid(protocol: Protocol, animal: Animal, today: date) -> Iterator[Health]:
    limits, day = protocol.reward, animal.on(today)
    had = describe_day(animal, today, limits.max_daily_ml)
    if limits.max_daily_ml is None:
        yield Health("fluid", "ok", f"{had} It has no daily cap.")
    elif day.fluid_ml + limits.volume_of_ml(limits.pulse_ms) > limits.max_daily_ml:
        yield Health("fluid", "alarm", f"{had} So no trial that pays will run.")
    elif day.unmeasured_rewards:
        yield Health("fluid", "alarm", f"{had} Enter those with: bmiloop subjects --fluid-ml")
    else:
        yield Health("fluid", "ok", had)
