"""The hub, one frame at a time."""

import pytest

from bmiloop.codec import decoder, encode
from bmiloop.engine.engine import Engine
from bmiloop.engine.versions import RULES_VERSION
from bmiloop.errors import BmiloopError
from bmiloop.graph import wire
from bmiloop.graph.hub.actions import Fire, Publish, Send, TellDevice
from bmiloop.graph.hub.hub import Hub
from bmiloop.graph.hub.watchdog import most_unrecorded_rewards
from bmiloop.graph.wire import RECORDER
from bmiloop.messages import (
    Command,
    Connected,
    Delivery,
    End,
    Gap,
    Health,
    Latency,
    Overdue,
    Relay,
    Restart,
    Reward,
    Spikes,
    Stimulation,
    Tick,
    UsedElectrodes,
)
from bmiloop.rig.wiring import OutputPlan, SourcePlan, Wiring
from support.bench import new_unit, protocol, spikes
from support.reference import MS, S

HOST_NS = 500 * S
FRAMES = decoder(wire.ToSource | wire.Entries | wire.Reply)


class Desk:
    """A hub whose peers the test plays. Times are in ms, on a source's clock that starts at 0."""

    def __init__(self, sources=("source",), viewers=(), link=None, log=(), begun=True, **keys):
        rules_version = keys.pop("rules_version", RULES_VERSION)
        plans = {name: SourcePlan("", "spikes") for name in sources}
        wiring = Wiring(plans, {"reward": OutputPlan("", link)}, None)
        self.hub = Hub(Engine(protocol(**keys), 0, rules_version), wiring, viewers)
        self.log, self.fired, self.now_ns = list(log), [], HOST_NS
        self.numbers = dict.fromkeys(sources, 0)
        for seq, entry in enumerate(log):
            self.hub.recall(seq, entry, HOST_NS)
        self.hub.begin([UsedElectrodes(("x",))], HOST_NS)
        if begun:
            for name in sources:
                self.data(0, Connected(name, "", "spikes"), new_unit("a", name), source=name)
            for name in viewers:
                self.hear(0, name, wire.Ready())
            self.store(0)
            for name in sources:
                self.data(0, spikes(0, source=name), source=name)

    def act(self, actions):
        actions = list(actions)
        fired = [(action, self.now_ns + 7) for action in actions if isinstance(action, Fire)]
        self.fired += (fire for fire, _ in fired)
        self.hub.note_done(fired, self.now_ns + 9)
        for action in actions:
            if isinstance(action, Publish):
                self.log += FRAMES.decode(action.frame).entries
        return [(a.peer, FRAMES.decode(a.frame)) if isinstance(a, Send) else a for a in actions]

    def hear(self, at_ms, peer, frame):
        self.now_ns = HOST_NS + round(at_ms * MS)
        packed = frame if isinstance(frame, bytes) else encode(frame)
        return self.act(self.hub.receive(peer, packed, self.now_ns))

    def data(self, at_ms, *messages, source="source", **fields):
        if not (messages and isinstance(messages[0], Connected)):
            self.numbers[source] += 1
        fields = {"number": self.numbers[source]} | fields
        return self.hear(at_ms, source, wire.Data(list(messages), HOST_NS + at_ms * MS, **fields))

    def chores(self, at_ms):
        self.now_ns = HOST_NS + round(at_ms * MS)
        return self.act(self.hub.do_chores(self.now_ns))

    def store(self, at_ms, **fields):
        return self.hear(at_ms, RECORDER, wire.Stored(len(self.log), False, **fields))

    def ask(self, at_ms, *command, expires_s=1e9):
        request = wire.Request(1, expires_s, Command(*command) if command else None)
        sent = (each for each in self.hear(at_ms, "ctl", request) if isinstance(each, tuple))
        return next((frame for peer, frame in sent if peer == "ctl"), None)

    def fire(self, start_ms, stop_ms, stored=True):
        """The neuron fires at 50 Hz, and all goes well."""
        for ms in range(start_ms + 100, stop_ms + 1, 100):
            self.data(ms, spikes(ms * MS, range((ms - 100) * MS, ms * MS, 20 * MS)))
            self.chores(ms)
            if stored:
                self.store(ms)

    def alarms(self, at_ms):
        self.chores(at_ms)
        return {alarm.part: alarm.level for alarm in self.ask(at_ms).status.alarms}

    def all(self, kind):
        return [entry for entry in self.log if isinstance(entry, kind)]


def test_sources_wait_until_everyone_is_listening_and_nothing_is_recorded_before():
    desk = Desk(viewers=["display"], begun=False)
    hello = Connected("source", "", "spikes"), new_unit("a")
    assert desk.data(0, *hello, awaits_go=True) == desk.store(0) == []
    assert desk.hear(0, "stranger", wire.Ready()) == []
    assert desk.hear(0, "display", wire.Stored(0, True)) == []
    assert (desk.ask(0, "reward").outcome, desk.ask(0).outcome) == ("refused", "done")
    assert desk.chores(5000) == [Publish(encode(wire.Entries(0, [])))]
    assert desk.hear(5000, "display", wire.Ready()) == [("source", wire.Go())]
    assert desk.hear(5000, "display", wire.Ready()) == []
    desk.chores(5000)
    assert desk.log == [UsedElectrodes(("x",)), *hello]
    assert desk.data(5001, awaits_go=True) == [("source", wire.Go())]


def test_a_session_that_is_stopped_before_it_begins_hands_over_nothing():
    desk = Desk(begun=False)
    desk.hub.stop(HOST_NS)
    assert desk.hub.has_handed_over


def test_a_pulse_is_asked_for_before_anything_else_and_a_sham_is_not():
    stimulation = {"on": "reward", "probability": 0.5, "pulse_ms": 30, "max_duty": 1}
    desk = Desk(stimulation=stimulation, iti_ms=1000)
    desk.fire(0, 300)
    closing = wire.Data([spikes(400 * MS)], HOST_NS + 400 * MS, number=5)
    actions = desk.hub.receive("source", encode(closing), closing.host_ns)
    assert (next(actions), desk.hub.has_news) == (Fire("reward", 1, 80), False)
    desk.act(actions)
    desk.numbers["source"] = closing.number
    desk.fire(400, 9000)
    real = [pulse for pulse in desk.all(Stimulation) if not pulse.sham]
    assert 0 < len(real) < len(desk.all(Stimulation))
    assert [fire for fire in desk.fired if fire.output == "stimulation"] == [
        Fire("stimulation", pulse.number, 30) for pulse in real
    ]


def test_a_tick_s_latency_runs_to_its_first_pulse_or_to_the_end_of_its_work():
    desk = Desk()
    desk.fire(0, 500)
    assert desk.all(Latency) == [Latency(400 * MS, 7), Latency(500 * MS, 9)]
    assert desk.all(Delivery) == [Delivery("reward", 1, "asked", HOST_NS + 400 * MS + 7)]


@pytest.mark.parametrize("late_ms", [0, 90])
@pytest.mark.parametrize(("interval_ms", "presumed"), [(1000, 1), (400, 1), (300, 2), (100, 4)])
def test_no_more_rewards_are_unrecorded_than_a_new_engine_presumes(interval_ms, presumed, late_ms):
    """Even if the first was late, and so is closer to the second than the gate supposes."""
    keys = {"iti_ms": 100, "reward": {"min_interval_ms": interval_ms}}
    desk = Desk(**keys)
    desk.fire(0, 300)
    desk.data(400 + late_ms, spikes(400 * MS))
    desk.fire(400, 3000, stored=False)
    assert len(desk.fired) == presumed == most_unrecorded_rewards(protocol(**keys))
    assert desk.alarms(3000)[RECORDER] == "fault"


@pytest.mark.parametrize("rules_version", [1, 2])
def test_a_target_that_a_resumed_source_no_longer_has_is_a_fault_until_another_is_named(
    rules_version,
):
    keys = {"rule": {"side": "below"}, "veto": {"silent_ms": 0}, "rules_version": rules_version}
    before = Desk(**keys)
    before.fire(0, 500)
    desk = Desk(log=before.log, begun=False, **keys)
    assert "target unit" not in desk.alarms(0)
    desk.data(500, Connected("source", "", "spikes"), new_unit("b"))
    desk.store(500)
    desk.fire(500, 4000)
    assert (desk.alarms(4000)["target unit"], desk.fired) == ("fault", [])
    desk.ask(4000, "target", "b")
    desk.ask(4000, "threshold", "90")
    desk.fire(4000, 6000)
    assert ("target unit" in desk.alarms(6000), bool(desk.fired)) == (False, True)


def test_a_missing_target_stops_no_block_that_does_without_it():
    keys = {"blocks": [{"kind": "rest"}, {"kind": "bmi"}]}
    before = Desk(**keys)
    before.fire(0, 500)
    desk = Desk(log=before.log, begun=False, **keys)
    desk.data(500, Connected("source", "", "spikes"), new_unit("b"))
    assert "target unit" not in desk.alarms(600)


def test_a_long_pulse_leaves_room_for_fewer_unrecorded_rewards():
    assert most_unrecorded_rewards(protocol(reward={"min_interval_ms": 0, "pulse_ms": 200})) == 2


@pytest.mark.parametrize(("stored", "outcome"), [(0, "done"), (-1, "refused")])
def test_a_manual_reward_waits_for_the_last_one_to_be_recorded(stored, outcome):
    desk = Desk(threshold_hz=900, reward={"min_interval_ms": 500})
    desk.fire(0, 500)
    desk.ask(500, "reward")
    desk.chores(500)
    *_, given = (seq for seq, entry in enumerate(desk.log) if isinstance(entry, Reward))
    desk.hear(600, RECORDER, wire.Stored(given + 2 + stored, False))  # with the answer after it
    assert desk.ask(1001, "reward").outcome == outcome


@pytest.mark.parametrize(("interval_ms", "limit_ms"), [(1000, 950), (0, 300)])
def test_the_gate_closes_once_a_pulse_has_been_off_the_disk_too_long(interval_ms, limit_ms):
    for waited_ms, alarms in ((limit_ms, {}), (limit_ms + 1, {RECORDER: "fault"})):
        desk = Desk(reward={"min_interval_ms": interval_ms})
        desk.fire(0, 300)
        desk.fire(300, 400, stored=False)
        assert desk.alarms(400 + waited_ms) == alarms


@pytest.mark.parametrize(("waited_ms", "alarms"), [(1000, {}), (1001, {RECORDER: "fault"})])
def test_the_gate_closes_once_any_entry_has_been_off_the_disk_for_a_second(waited_ms, alarms):
    desk = Desk(threshold_hz=900)
    desk.fire(0, 400)
    desk.fire(400, 1200, stored=False)
    assert desk.alarms(500 + waited_ms) == alarms


def test_the_recorder_s_warning_is_an_alarm_and_only_the_recorder_is_believed():
    desk = Desk(threshold_hz=900)
    desk.store(10, warning="The disk is nearly full.")
    desk.hear(20, "source", wire.Stored(0, True, error="no"))
    assert desk.alarms(30) == {RECORDER: "alarm"}


def test_a_new_engine_presumes_a_reward_and_gives_none_until_it_has_a_recorder():
    old = Desk()
    old.fire(0, 500)
    old.hub.hear_device([Health("reward", "alarm", "Old news.")])
    old.chores(550)
    desk = Desk(log=old.log, begun=False, viewers=["display"])
    assert desk.alarms(0) == {RECORDER: "fault", "restart": "alarm"}
    assert desk.log[len(old.log)] == Restart(presumed=1)
    reply = desk.ask(2000)
    assert (reply.status.rewards, reply.status.tick) == (2, old.all(Tick)[-1])
    assert (reply.unheard_s, reply.clock_s) == ({"source": 2, "display": 2}, 502)
    assert desk.data(2000, epoch=5) == [("source", wire.Who())]


@pytest.mark.parametrize(
    ("first_heard_ms", "words"),
    [(None, "still starting"), (2000, "still starting"), (1999, "not keeping up")],
)
def test_a_new_recorder_has_a_second_to_store_what_waited_for_it(first_heard_ms, words):
    old = Desk()
    old.fire(0, 500)
    desk = Desk(log=old.log, begun=False)
    desk.chores(0)
    if first_heard_ms:
        for at_ms in (first_heard_ms, 2900):
            desk.hear(at_ms, RECORDER, wire.Stored(len(old.log), idle=True))
    alarms = {alarm.part: (alarm.level, alarm.text) for alarm in desk.ask(3000).status.alarms}
    assert alarms[RECORDER] == ("fault", f"The recorder is {words}.")


def test_a_finished_session_is_not_restarted_and_takes_nothing_more():
    old = Desk()
    old.data(100, End("over"), spikes(100 * MS))
    old.chores(100)
    assert (old.ask(100, "note", "x").outcome, old.ask(100).status.state) == ("refused", "finished")
    assert old.ask(4000, "reward").outcome == "refused"
    assert old.data(4000, epoch=5) == old.chores(5000) == []
    old.hub.stop(HOST_NS)
    assert (len(old.all(Spikes)), old.all(Health)) == (1, [])
    old.store(5000)
    assert old.hub.has_handed_over
    desk = Desk(log=old.log, begun=False)
    assert (desk.hub.is_done(HOST_NS), desk.hub.has_handed_over) == (True, True)


def test_after_a_stop_no_data_are_taken_and_an_orphan_gives_up_sooner():
    desk = Desk()
    desk.fire(0, 300, stored=False)
    desk.hub.stop(stopped_ns := HOST_NS + 400 * MS)
    desk.data(400, spikes(400 * MS))
    assert desk.ask(400, "reward").outcome == "refused"
    for is_orphan, limit_ns in ((True, 2 * S), (False, 10 * S)):
        desk.act(desk.hub.hand_over(stopped_ns + limit_ns, is_orphan))
        with pytest.raises(BmiloopError, match=r"last 0\.3 s .* the recorder does not answer"):
            desk.act(desk.hub.hand_over(stopped_ns + limit_ns + 1, is_orphan))
    assert (desk.fired, desk.all(Tick), desk.hub.has_handed_over) == ([], [], False)
    assert desk.act(desk.hub.say_goodbye()) == [(n, wire.Goodbye()) for n in (RECORDER, "source")]


def test_a_command_is_dropped_once_it_has_expired_but_a_question_is_answered():
    desk = Desk()
    assert desk.ask(1000, "pause", expires_s=501) is None
    assert desk.ask(1000, expires_s=0).status.state == "running"
    assert desk.ask(999, "pause", expires_s=501).status.state == "paused"


def test_each_command_gets_its_own_answer():
    desk = Desk(threshold_hz=900)
    answers = [desk.ask(0, *words) for words in (["reward"], ["reward"], ["target", "z"])]
    assert [(reply.outcome, reply.text[:8]) for reply in answers] == [
        ("done", "Reward 1"),
        ("refused", "Reward r"),
        ("rejected", "The targ"),
    ]


@pytest.mark.parametrize(("at_ms", "logged_ms"), [(600, 500), (601, 601)])
def test_a_command_has_the_engine_s_time_unless_data_are_over_a_step_behind(at_ms, logged_ms):
    desk = Desk(threshold_hz=900)
    desk.fire(0, 500)
    desk.ask(at_ms, "reward")
    desk.chores(at_ms)
    assert [entry.time_ns for entry in desk.all(Command | Reward)] == [logged_ms * MS] * 2


@pytest.mark.parametrize(
    "garbage", [b"", b"\xc1", b"\x81\xa4type\xa4Data", b"\x81\xa4type\xa2\xff\xfe"]
)
def test_garbage_from_a_source_leaves_a_gap_and_from_anyone_else_nothing(garbage):
    desk = Desk()
    assert desk.hear(10, "stranger", garbage) == []
    assert desk.hear(10, "stranger", wire.Data([spikes(S)], HOST_NS)) == []
    desk.fire(0, 100)
    assert desk.hear(110, "source", garbage) == []
    desk.fire(100, 200)
    assert desk.all(Gap) == [
        Gap("source", 100 * MS, 220 * MS, "the source sent a malformed message")
    ]


def test_a_device_s_answers_go_only_to_the_output_that_the_source_is_the_link_of():
    desk = Desk(sources=["s1", "s2"], link="s2", target="s1/a")
    assert desk.data(1, Relay(b"x"), source="s1") == []
    assert desk.data(1, Relay(b"y"), source="s2") == [TellDevice("reward", b"y")]


def test_a_device_s_health_is_logged_when_it_changes():
    desk = Desk(threshold_hz=900)
    desk.fire(0, 100)
    reports = [Health("reward", "ok"), *[Health("reward", "alarm", text) for text in "aab"]]
    desk.hub.hear_device([*reports, Health("reward", "fault", "b", time_ns=5)])
    desk.chores(150)
    assert [(h.text, h.time_ns) for h in desk.all(Health)] == [
        ("a", 100 * MS),
        ("b", 100 * MS),
        ("b", 5),
    ]


@pytest.mark.parametrize(
    ("at_ms", "alarms"),
    [
        (1000, []),
        (1001, ["source silence"]),
        (2000, ["source silence"]),
        (2001, ["source silence", "display", "remote display"]),
    ],
)
def test_a_silent_source_and_a_stopped_viewer_raise_alarms(at_ms, alarms):
    desk = Desk(viewers=["display"])
    desk.hear(0, wire.REMOTE_DISPLAY, wire.Ready())
    assert desk.alarms(at_ms) == dict.fromkeys(alarms, "alarm")


def test_ticks_go_on_in_a_gap_when_one_of_two_sources_stays_silent():
    desk = Desk(sources=["source", "other"], target="source/a")
    desk.fire(0, 10_200)
    assert [(gap.source, gap.stop_ns) for gap in desk.all(Gap)] == [("other", 9100 * MS)]
    assert (desk.all(Tick)[-1].time_ns, desk.fired) == (9100 * MS, [])
    assert desk.all(Overdue)[0] == Overdue(10 * S)


def test_chores_wait_while_a_window_closes_and_entries_leave_every_8_ms():
    desk = Desk(threshold_hz=900)
    desk.fire(0, 400)

    def passes_on(at_ms):
        desk.data(int(at_ms), Health("source", "ok"))
        return bool(desk.chores(at_ms))

    assert [passes_on(ms) for ms in (407, 408, 498, 499, 501, 507)] == [0, 1, 1, 0, 0, 1]
    assert (desk.hub.close_ns, desk.hub.quiet_ns) == (HOST_NS + 500 * MS, 1_700_000)
    assert Desk(step_ms=10).hub.quiet_ns == MS // 2
    desk.ask(508, "note", "news")
    assert desk.chores(508) != []


def test_a_command_before_a_new_engine_has_heard_the_source_has_the_engine_s_time():
    old = Desk()
    old.fire(0, 500)
    desk = Desk(log=old.log, begun=False)
    assert desk.ask(3000, "note", "still here").outcome == "done"
    desk.chores(3000)
    assert desk.all(Command)[-1].time_ns == 500 * MS


def test_a_new_engine_that_never_hears_the_recorder_says_so():
    old = Desk()
    old.fire(0, 500)
    desk = Desk(log=old.log, begun=False)
    desk.hub.stop(HOST_NS)
    with pytest.raises(BmiloopError, match="the recorder does not answer"):
        desk.act(desk.hub.hand_over(HOST_NS + 11 * S, is_orphan=False))


def test_an_entry_that_is_not_yet_sealed_is_handed_over_too():
    desk = Desk()
    desk.chores(0)
    desk.store(0)
    desk.hub.stop(HOST_NS + S)
    assert not desk.hub.has_handed_over


def test_a_full_outbox_closes_the_gate_at_once_and_sheds_data(monkeypatch):
    monkeypatch.setattr("bmiloop.graph.hub.outbox.MAX_BYTES", 1)
    desk = Desk()
    desk.chores(0)
    assert desk.ask(10, "reward").text == "Reward refused: recorder fault."
    desk.fire(0, 100, stored=False)
    assert [batch.watermark_ns for batch in desk.all(Spikes)] == [0]


def test_a_source_that_has_not_greeted_is_asked_to_and_is_not_yet_taken_for_present():
    desk = Desk(begun=False)
    desk.store(0)
    assert desk.data(0, awaits_go=True) == [("source", wire.Who())]


def test_health_is_checked_every_20_ms():
    desk = Desk(threshold_hz=900)
    desk.chores(990)
    assert (desk.alarms(1009), desk.alarms(1010)) == ({}, {"source silence": "alarm"})


def test_chores_are_put_off_only_near_a_window_s_close():
    desk = Desk(threshold_hz=900)
    assert (desk.chores(398.301), desk.chores(401.699)) == ([], [])
    assert desk.chores(401.7) != []


def test_a_pulse_stays_unrecorded_while_the_source_s_clock_is_unknown():
    desk = Desk(threshold_hz=900)
    desk.fire(0, 500)
    desk.ask(500, "reward")
    desk.data(
        600,
        Connected("source", "", "spikes"),
        new_unit("a"),
        spikes(600 * MS, [0], unit=9),
        epoch=1,
    )
    assert desk.ask(610, "reward").text == "Reward refused: too soon."


def test_only_a_real_stimulation_is_fired():
    for probability, outputs in ((0, []), (1, ["stimulation"])):
        desk = Desk(threshold_hz=900, stimulation={"on": "start", "probability": probability})
        desk.fire(0, 400)
        assert (len(desk.all(Stimulation)), [fire.output for fire in desk.fired]) == (1, outputs)


def test_a_faster_pace_that_is_not_on_disk_lets_no_more_go_unrecorded_than_would_be_presumed():
    desk = Desk()
    desk.fire(0, 1000)
    assert desk.ask(1000, "set", "reward.min_interval_ms=100 iti_ms=100").outcome == "done"
    desk.fire(1000, 1900, stored=False)
    assert len(desk.fired) - 1 == most_unrecorded_rewards(protocol()) == 1
    desk.store(1900)
    desk.fire(1900, 3000)
    assert len(desk.fired) > 10


def test_a_source_that_joins_late_is_told_of_a_changed_radius_but_not_of_the_reward():
    desk = Desk()
    desk.ask(0, "set", "movement.radius_mm=12 reward.pulse_ms=50")
    desk.chores(100)
    again = Desk(log=desk.log, begun=False)
    sent = again.data(0, Connected("source", "", "spikes"), new_unit("a"))
    assert [(cue.key, cue.value) for cue in sent[0][1].cues] == [("movement.radius_mm", "12.0")]
