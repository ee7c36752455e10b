"""An engine on the bench: fed by hand, with all that it decides kept."""

import numpy as np

from bmiloop.engine.engine import Engine
from bmiloop.engine.versions import RULES_VERSION
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.messages import Command, Event, Health, NewUnit, Spikes
from bmiloop.protocol import Protocol
from bmiloop.units import Unit
from support.reference import MS, S


def protocol(**keys):
    defaults = {"name": "test", "threshold_hz": 25, "blocks": [{"kind": "bmi"}]}
    if not keys.keys() & {"ensemble", "word", "custom"}:
        defaults["target"] = "a"
    return Protocol.model_validate(defaults | keys)


def spikes(watermark_ns, time_ns=(), unit=0, source="source"):
    time_ns = np.array(time_ns, np.int64)
    return Spikes(source, watermark_ns, time_ns, np.broadcast_to(unit, len(time_ns)).astype("i4"))


def new_unit(name, source="source"):
    unit = Unit.named(name)
    return NewUnit(source, unit.name, unit.electrode, unit.kind)


def poisson_train(rng, rate_hz, start_s, stop_s):
    count = rng.poisson(rate_hz * (stop_s - start_s))
    return np.sort(rng.integers(start_s * S, stop_s * S, count))


class Bench:
    def __init__(self, units=("a",), seed=0, start_ns=0, rules_version=RULES_VERSION, **keys):
        self.engine = Engine(protocol(**keys), seed, rules_version)
        self.decisions = []
        self.feed(*map(new_unit, units))
        if start_ns is not None:
            self.feed(spikes(start_ns))

    def feed(self, *messages):
        decisions = [decision for message in messages for decision in self.engine.step(message)]
        self.decisions += decisions
        return decisions

    def fire(self, rate_hz, until_s):
        """Unit 0 fires evenly from now until then."""
        stop_ns = round(until_s * 1000) * MS
        times = range(self.engine.now_ns, stop_ns, round(S / rate_hz)) if rate_hz else ()
        return self.feed(spikes(stop_ns, list(times)))

    def command(self, name, argument=""):
        return next(d for d in self.feed(Command(name, argument)) if isinstance(d, Event))

    def feed_trains(self, until_s, *trains):
        """A train for each unit, of which the part from now until then is fed."""
        start_ns, stop_ns = self.engine.now_ns, round(until_s * 1000) * MS
        parts = [train[(start_ns <= train) & (train < stop_ns)] for train in map(np.array, trains)]
        unit = np.repeat(range(len(parts)), list(map(len, parts)))
        return self.feed(spikes(stop_ns, np.concatenate(parts), unit))

    @property
    def alarms(self):
        return [alarm.part for alarm in self.engine.state().alarms]

    def alarm_spans_s(self, part):
        """By the log: when this alarm came and went, or None if it still stands."""
        spans = []
        for event in self.all(Event):
            if event.kind == "alarm_cleared" and event.value == part:
                spans[-1] = spans[-1][0], event.time_ns / S
            elif event.kind == "alarm" and event.value == part and (not spans or spans[-1][1]):
                spans.append((event.time_ns / S, None))
        return spans

    def all(self, kind):
        return [decision for decision in self.decisions if isinstance(decision, kind)]

    def times_s(self, kind):
        return [decision.time_ns / S for decision in self.all(kind)]

    def events(self, kind):
        return [event for event in self.all(Event) if event.kind == kind]


def stand_ins(messages):
    """The labels that the operator is shown after a source has said this."""
    board = StatusBoard(Bench().engine)
    for message in messages:
        if isinstance(message, Health):
            board.notice(message)
    return board.status().stand_ins
