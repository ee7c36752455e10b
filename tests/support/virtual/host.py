"""A made-up machine: a clock, processes that can be killed or frozen, and sockets between them."""

import heapq
from collections import defaultdict, deque
from itertools import count

from bmiloop.errors import BmiloopError
from bmiloop.graph.supervision import ProcessState
from bmiloop.graph.wire import ENGINE
from support.reference import MS, S

BOOT_NS = 1000 * S  # where the host's clock stands when a test begins
HOP_NS = MS // 5  # from one process to another


class Process:
    """Runs `main(process)`, a generator that yields how many nanoseconds it sleeps."""

    def __init__(self, host, name, main):
        self.host, self.name = host, name
        self.inbox = deque()  # each frame with its sender
        self.alive, self.dismissed, self.error = True, False, None
        self.frozen_until_ns = 0
        self.wakes_on_frames = False
        self._steps, self._alarm = main(self), None
        self.wake_at(host.now_ns)

    @property
    def state(self):
        return ProcessState(self.alive, self.error)

    @property
    def is_running(self):
        return self.alive and self.host.now_ns >= self.frozen_until_ns

    def wake_at(self, time_ns):
        self._alarm = alarm = object()  # which cancels any earlier one
        self.host.at(time_ns, lambda: self._resume(alarm))

    def take_frames(self):
        while self.inbox:
            yield self.inbox.popleft()

    def freeze(self, duration_ns):
        self.frozen_until_ns = max(self.frozen_until_ns, self.host.now_ns + duration_ns)

    def kill(self):
        if self.alive:
            self._end(BmiloopError(f"The {self.name} process died (signal 9)."))

    def _resume(self, alarm):
        if alarm is not self._alarm or not self.alive:
            return
        if not self.is_running:
            self.wake_at(self.frozen_until_ns)
            return
        try:
            self.wake_at(self.host.now_ns + next(self._steps))
        except StopIteration:
            self._end(None)
        except BmiloopError as error:
            self._end(error)

    def _end(self, error):
        self.alive, self.error = False, error
        self.host.on_exit(self)


class Host:
    """As with ZeroMQ, frames to the engine wait for one to be there, and others are dropped."""

    def __init__(self):
        self.now_ns = BOOT_NS
        self.processes = {}
        self.on_exit = lambda process: None
        self.held_until_ns = defaultdict(int)  # by link: (from, to)
        self.lost_until_ns = defaultdict(int)
        self.loses = lambda: True  # whether a link that is losing frames loses this one
        self._listening = set()
        self._unsent = defaultdict(list)  # by the process that waits for an engine
        self._events, self._order = [], count()

    def at(self, time_ns, action):
        heapq.heappush(self._events, (time_ns, next(self._order), action))

    def run(self, duration_ns, until=lambda: False):
        """Let time pass. Say whether the condition came to hold, which is asked every 100 ms."""
        events, stop_ns = self._events, self.now_ns + duration_ns
        while self.now_ns < stop_ns and not until():
            pause_ns = min(self.now_ns + 100 * MS, stop_ns)
            while events and events[0][0] <= pause_ns:
                self.now_ns, _, action = heapq.heappop(events)
                action()
            self.now_ns = pause_ns
        return bool(until())

    def spawn(self, name, main):
        self.processes[name] = Process(self, name, main)
        return self.processes[name]

    def listen(self, process):
        """The process has opened its socket."""
        self._listening.add(process)
        if process.name == ENGINE:
            unsent, self._unsent = self._unsent, defaultdict(list)
            for sender, frames in unsent.items():
                for frame in frames if sender.alive else ():
                    self.send(sender, ENGINE, frame)

    def send(self, sender, to, frame):
        receiver, link = self.processes.get(to), (sender.name, to)
        if not (receiver in self._listening and receiver.alive):
            if to == ENGINE:
                self._unsent[sender].append(frame)
        elif self.now_ns >= self.lost_until_ns[link] or not self.loses():
            arrival_ns = max(self.now_ns, self.held_until_ns[link]) + HOP_NS
            self.at(arrival_ns, lambda: self._deliver(sender.name, receiver, frame))

    def _deliver(self, sender, receiver, frame):
        receiver.inbox.append((sender, frame))
        if receiver.wakes_on_frames and len(receiver.inbox) == 1:
            receiver.wake_at(self.now_ns)
