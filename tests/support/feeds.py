"""The console's feeds without sockets or a clock."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bmiloop.engine.engine import Engine
from bmiloop.graph.hub.status import StatusBoard
from bmiloop.graph.wire import Reply
from bmiloop.gui.model.feeds import LiveFeed
from bmiloop.messages import Event
from bmiloop.session.layout import Meta
from support.bench import new_unit, poisson_train, protocol, spikes
from support.reference import MS, S

RATES_HZ = {"a": 20, "b": 8, "c": 40}


class VirtualSession:
    """A real engine on virtual time, which stands in for a `LiveFeed`'s follower and client."""

    behind = False
    portraits = None

    def __init__(self, trains=None, seed=0, **keys):
        rng = np.random.default_rng(0)
        self.trains = trains or {u: poisson_train(rng, hz, 0, 90) for u, hz in RATES_HZ.items()}
        self.engine = Engine(protocol(**keys), seed)
        self._board = StatusBoard(self.engine)
        self.log, self._n_taken, self._replies = [], 0, []
        self.now_ns = 0
        self.frozen = False
        meta = Meta("run", self.engine.protocol.model_dump(mode="json"), seed, "virtual")
        self.feed = LiveFeed(Path("virtual"), meta, self, self, ExitStack(), is_local=False)
        self.give(*map(new_unit, self.trains), spikes(0))

    def give(self, *inputs):
        for message in inputs:
            for entry in (message, *self.engine.step(message)):
                self._board.notice(entry)
                self.log.append(entry)

    def run(self, seconds, refresh=None, every_ms=200):
        """Let time pass. The feed is refreshed every so often, or else whatever is given."""
        for _ in range(round(seconds * 1000 / every_ms)):
            start_ns, self.now_ns = self.now_ns, self.now_ns + every_ms * MS
            if not self.frozen:
                due = [t[(start_ns <= t) & (t < self.now_ns)] for t in self.trains.values()]
                unit = np.repeat(range(len(due)), list(map(len, due)))
                self.give(spikes(self.now_ns, np.concatenate(due), unit))
            (refresh or self.feed.refresh)(self.now_ns / S)

    def all(self, kind):
        return [entry for entry in self.log if isinstance(entry, kind)]

    def take(self):
        entries, self._n_taken = self.log[self._n_taken :], len(self.log)
        return entries

    def send(self, command=None, timeout_s=None):
        if self.frozen:
            return
        outcome, text = "done", ""
        if command:
            n_before = len(self.log)
            self.give(command)
            answer = next(entry for entry in self.log[n_before:] if isinstance(entry, Event))
            outcome = answer.kind if answer.kind in ("refused", "rejected") else "done"
            text = answer.text
        self._replies.append(Reply(0, self._board.status(), 0.0, {}, outcome, text))

    def look(self, units):
        self.looked_at = units

    def take_replies(self):
        replies, self._replies = self._replies, []
        return replies


def load(feed, position=-1):
    """Refresh a `SavedFeed` until it has nothing left to do, and show one of its ticks."""
    while feed.loading or not feed.statuses.done:
        feed.refresh(0)
    feed.seek(position % len(feed.record.tick_ns))
    return feed
