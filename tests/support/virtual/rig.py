"""The processes of a live session. Each loop mirrors its twin in `bmiloop.graph`, less the I/O."""

from functools import partial
from itertools import count

from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.graph import supervision, wire
from bmiloop.graph.client import Requests
from bmiloop.graph.hub.actions import Fire, Publish, Send, TellDevice
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.recorder import Recorder
from bmiloop.graph.sender import Sender
from bmiloop.graph.wire import ENGINE, RECORDER
from bmiloop.messages import Command, Restart, Reward, UsedElectrodes
from bmiloop.rig.source import Setup, introduce
from bmiloop.rig.wiring import OutputPlan, SourcePlan, Wiring
from bmiloop.session.layout import Meta
from support.reference import MS, S
from support.virtual.hardware import Ailment, Amplifier, Disk, Opening, Output
from support.virtual.host import BOOT_NS, Host

SOURCE, SUPERVISOR, OPERATOR = "source", "supervisor", "operator"
_TO_RECORDER = decoder(wire.ToRecorder)
_ENTRIES = decoder(wire.Entries)
_META = Meta("run", {}, seed=0, source="virtual")


class VirtualRig:
    """A session in which one neuron is conditioned. It starts as soon as time passes."""

    def __init__(self, protocol, *, linked=False, viewers=(), ahead_ns=-BOOT_NS, neuron="a"):
        self.protocol, self.viewers, self.neuron = protocol, list(viewers), neuron
        self.host = host = Host()
        self.disk = Disk(host, protocol, _META)
        self.valve, self.light = Output("reward", host), Output("stimulation", host)
        self.outputs = {output.name: output for output in (self.valve, self.light)}
        plans = {name: OutputPlan("virtual", None) for name in self.outputs}
        plans["reward"] = OutputPlan("virtual", SOURCE if linked else None)
        self.wiring = Wiring({SOURCE: SourcePlan("virtual", "spikes")}, plans, None)
        self.ahead_ns = ahead_ns  # of the amplifier's clock
        self.start_ns = 200 * MS  # how long a process takes to start
        self.amplifier = self.status = None
        self.ailment = Ailment()
        self.statuses = []  # each that the supervisor was given, with its time
        self.news = []
        self.published = []  # each frame for the viewers, with its time and its process
        self.guarded_open_ns = 0  # how long the valve has overstayed while somebody could shut it
        self.commands, self.replies = {}, []  # each command with when it expires; the answers
        self._n_recorded = self._n_read = 0
        self._epochs = count(1)
        self._requests = Requests()
        host.on_exit = self._on_exit
        host.listen(host.spawn(OPERATOR, self._operator))
        self._watch_valve(0)
        self.resume()

    def __getitem__(self, name):
        return self.host.processes[name]

    def resume(self):
        self.host.spawn(SUPERVISOR, self._supervisor)

    def run(self, seconds, until=lambda: False):
        return self.host.run(round(seconds * S), until)

    def command(self, name, argument="", timeout_s=1.5):
        """Send it, and let no time pass. Its origin tells it from every other."""
        origin, now_ns = f"operator {len(self.commands)}", self.host.now_ns
        self.commands[origin] = now_ns + timeout_s * S
        frame = self._requests.pack(Command(name, argument, origin), timeout_s, now_ns / S)
        self.host.send(self[OPERATOR], ENGINE, frame)

    @property
    def alarms(self):
        return {alarm.part: alarm for alarm in self.status.alarms} if self.status else {}

    @property
    def is_down(self):
        return not any(p.alive for p in self.host.processes.values() if p.name != OPERATOR)

    def _on_exit(self, process):
        """A supervisor's end closes each child's standard input, and wakes any that is stopped."""
        if process.name == SUPERVISOR:
            for child in self.host.processes.values():
                child.dismissed, child.frozen_until_ns = True, 0
                child.wake_at(self.host.now_ns)
        # Each process uses the failsafe as it leaves, unless it is killed.
        was_killed = process.error and "signal 9" in str(process.error)
        if not was_killed and (process.dismissed or process.name in (ENGINE, SUPERVISOR)):
            self._force_outputs_low()

    def _watch_valve(self, overstayed_ns):
        due_ns, processes = self.valve.wake_ns, self.host.processes
        if due_ns is None or due_ns >= self.host.now_ns:
            overstayed_ns = 0
        elif processes[ENGINE].is_running or processes[SUPERVISOR].is_running:
            overstayed_ns += 50 * MS
        self.guarded_open_ns = max(self.guarded_open_ns, overstayed_ns)
        self.host.at(self.host.now_ns + 50 * MS, partial(self._watch_valve, overstayed_ns))

    def _force_outputs_low(self):
        for output in self.outputs.values():
            output.go_low()

    def _operator(self, process):
        process.wakes_on_frames = True
        while True:
            for _, packed in process.take_frames():
                self.replies.append(self._requests.unpack(packed, self.host.now_ns / S))
            yield 3600 * S

    def _supervisor(self, process):
        host, requests = self.host, Requests()
        host.listen(process)
        policy = supervision.Supervision([RECORDER, SOURCE, *self.viewers], "S", False)
        yield from self._carry_out(policy.start(host.now_ns / S))
        while not policy.is_over:
            reply = None
            if self[ENGINE].alive:
                host.send(process, ENGINE, requests.pack(None, 0.2, host.now_ns / S))
                process.wakes_on_frames, deadline_ns = True, host.now_ns + 200 * MS
                while not reply and host.now_ns < deadline_ns:
                    yield deadline_ns - host.now_ns
                    for _, packed in process.take_frames():
                        answer = requests.unpack(packed, host.now_ns / S)
                        reply = answer if answer.number == requests.number else reply
                process.wakes_on_frames = False
            states = {name: each.state for name, each in host.processes.items()}
            yield from self._carry_out(policy.review(states, reply, host.now_ns / S))
            self.status = policy.status
            if reply:
                self.statuses.append((round(reply.clock_s * S), reply.status))
            yield 100 * MS

    def _carry_out(self, orders):
        mains = {ENGINE: self._engine, RECORDER: self._recorder, SOURCE: self._source}
        for order in orders:
            match order:
                case supervision.Start(name):
                    self.host.spawn(name, partial(self._child, mains.get(name, self._display)))
                case supervision.Kill(name, after_s):
                    if after_s:
                        yield round(after_s * S)
                    self[name].kill()
                case supervision.ForceOutputsLow():
                    self._force_outputs_low()
                case supervision.Say(text):
                    self.news.append(text)

    def _child(self, main, process):
        yield self.start_ns
        yield from main(process)

    def _engine(self, process):
        host, meta = self.host, self.disk.meta
        self._force_outputs_low()
        hub = Hub(Engine(self.protocol, meta.seed, meta.rules_version), self.wiring, self.viewers)
        for seq, entry in self.disk.entries():
            hub.recall(seq, entry, host.now_ns)
        hub.begin([UsedElectrodes(())], host.now_ns)
        host.listen(process)
        process.wakes_on_frames = True

        def receive():
            for peer, packed in process.take_frames():
                self._perform(process, hub, hub.receive(peer, packed, host.now_ns))
                if hub.has_news:
                    return

        def nap_ns():
            wakes_ns = [output.wake_ns for output in self.outputs.values() if output.wake_ns]
            return 0 if process.inbox else min([60 * MS, *(ns - host.now_ns for ns in wakes_ns)])

        while not (hub.is_done(host.now_ns) or process.dismissed):
            yield nap_ns()
            receive()
            for output in self.outputs.values():
                hub.hear_device(output.poll())
            self._perform(process, hub, hub.do_chores(host.now_ns))
        self._force_outputs_low()
        hub.stop(host.now_ns)
        while not hub.has_handed_over:
            self._perform(process, hub, hub.hand_over(host.now_ns, process.dismissed))
            yield nap_ns()
            receive()
        self._perform(process, hub, hub.say_goodbye())

    def _perform(self, process, hub, actions):
        fired, now_ns = [], self.host.now_ns
        for action in actions:
            match action:
                case Send(peer, frame):
                    self.host.send(process, peer, frame)
                case Publish(frame):
                    self.published.append((now_ns, process, _ENTRIES.decode(frame)))
                case Fire(output, number, pulse_ms):
                    fired.append((action, now_ns))
                    record = self._count_unrecorded(), self._disk_behind_ns()
                    self.outputs[output].pulse(Opening(now_ns, pulse_ms, number, *record))
                case TellDevice(output, note):
                    self.outputs[output].notes.append(note)
        hub.note_done(fired, now_ns)

    def _disk_behind_ns(self):
        oldest_ns = self.host.now_ns
        for time_ns, process, frame in reversed(self.published):
            if process is not self[ENGINE] or frame.first_seq < len(self.disk.log):
                break
            oldest_ns = time_ns
        return self.host.now_ns - oldest_ns

    def _count_unrecorded(self):
        """The valve's openings so far that the disk neither has nor presumes."""
        for entry in self.disk.log[self._n_read :]:
            if isinstance(entry, Reward):
                self._n_recorded += 1
            elif isinstance(entry, Restart):  # It may presume a reward that was never given.
                self._n_recorded += entry.presumed
        self._n_read = len(self.disk.log)
        self._n_recorded = min(self._n_recorded, len(self.valve.openings))
        return len(self.valve.openings) - self._n_recorded

    def _recorder(self, process):
        host = self.host
        self.disk.find_end()
        recorder, stored_ns = Recorder(self.disk), host.now_ns
        host.listen(process)
        while not (process.dismissed and host.now_ns - stored_ns > 1500 * MS):
            frames = [_TO_RECORDER.decode(packed) for _, packed in process.take_frames()]
            if wire.Goodbye() in frames:
                return
            host.send(process, ENGINE, encode(recorder.commit(frames)))
            if recorder.just_stored:
                stored_ns = host.now_ns
            yield 100 * MS

    def _source(self, process):
        host, epoch = self.host, next(self._epochs)
        names = [self.neuron, "b"] if epoch % 2 else ["b", "c", self.neuron]
        setup = Setup("virtual", self.protocol)
        source = Amplifier(
            setup, host, self.ahead_ns, names, names.index(self.neuron), self.ailment
        )
        self.amplifier = source
        sender = Sender(source, epoch)
        host.listen(process)

        def talk(messages):
            frames = sender.pack(messages, host.now_ns)
            for _, packed in process.take_frames():
                frames += sender.hear(packed, host.now_ns)
            for frame in frames:
                host.send(process, ENGINE, frame)

        talk(introduce(source))
        while not (process.dismissed or sender.is_dismissed):
            if not sender.go:
                yield 50 * MS
                talk([])
            elif source.due_ns > host.now_ns:
                yield source.due_ns - host.now_ns
            else:
                talk(source.read())
                yield MS // 10  # so a backlog comes 500 times as fast as it was recorded

    def _display(self, process):
        while not process.dismissed:
            self.host.send(process, ENGINE, encode(wire.Ready()))
            yield 200 * MS
