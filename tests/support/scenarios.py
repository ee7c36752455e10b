"""Seeded, made-up sessions that between them reach every rule of the engine.

tests/release keeps a digest of what each release decided in them, so a scenario must never
change. Times lie on a grid of 10 ms, so that they often fall exactly on a rule's edge.
"""

import hashlib
import random

import numpy as np
from msgspec.structs import astuple

from bmiloop import messages as m
from bmiloop.engine.engine import Engine
from bmiloop.geometry import along
from bmiloop.protocol import Protocol
from bmiloop.units import Unit

MS = 1_000_000
UNITS = "e1#1", "e2#1", "e3#1", "e1#0", "e2#2", "e4#255", "e5#1"
CONTINGENCIES = "normal", "normal", "extinction", "omission", "reversal", "degraded"
MEASURES = [
    {"target": "e1#1"},
    {"target": "e1#1"},
    {"target": "e5#1"},  # which appears late
    {"target": "random"},
    {"ensemble": {"up": ["e1#1", "e3#1"], "down": ["e2#1"]}},
    {"ensemble": {"up": ["e2#1", "random"], "down": ["random"]}},
    {"word": {"units": ["e1#1", "e2#1", "e3#1"], "bin_ms": 50, "at_least": 2}},
]
CALIBRATION = [{"pulse_ms": 100, "volume_ml": 0.1}, {"pulse_ms": 300, "volume_ml": 0.5}]


class Dice:
    """Only `random()` is used, since Python promises to keep no other method's sequence."""

    def __init__(self, seed):
        self.fraction = random.Random(seed).random

    def pick(self, *options):
        return options[int(self.fraction() * len(options))]

    def chance(self, probability):
        return self.fraction() < probability


def make_protocol(dice):
    pick, side = dice.pick, dice.pick("above", "above", "below", "band", "both")
    blocks = [{"kind": pick("rest", "observation", "movement"), "duration_s": pick(3, 10.1, 12)}]
    for _ in range(2):
        contingency = pick(*CONTINGENCIES)
        if contingency == "reversal" and side in ("band", "both"):
            contingency = "normal"
        blocks.append({"kind": "bmi", "contingency": contingency, "duration_s": pick(8, 15)})
        blocks[-1] |= {"trials": pick(None, None, 4), "stimulation": pick(True, True, False)}
        blocks[-1] |= {"free_per_min": 90}
    blocks.append({"kind": pick("movement", "observation"), "trials": 3, "duration_s": 8})
    has_omission = any(block.get("contingency") == "omission" for block in blocks)
    has_reversal = any(block.get("contingency") == "reversal" for block in blocks)
    calibration = {"calibration": CALIBRATION, "max_volume_ml": pick(None, 1.2, 2.0)}
    keys = {
        "name": "scenario",
        "blocks": [block | {"label": f"b{n}"} for n, block in enumerate(blocks)],
        "threshold_hz": pick("auto", "auto", "baseline", 10 if side == "below" else 25),
        "duration_s": pick(None, None, None, 25),
        "wait_for_operator": dice.chance(0.1),
        "window_ms": pick(200, 400),
        "iti_ms": pick(0, 200, 500),
        "yoke": "another" if dice.chance(0.08) else None,
        "draw": {"min_hz": pick(2, 10), "max_hz": pick(15, 40)},
        "auto": {"rewards_per_min": pick(12, 40), "every_s": 2, "memory_s": pick(10, 20)},
        "observation": {"rewards_per_min": pick(0, 30, 60)},
        "movement": {"hold_min_ms": 100, "hold_max_ms": 300, "target_hold_ms": 200},
        "rule": {
            "side": side,
            "origin_hz": 20 if has_reversal or side == "both" else pick(0, 0, 20),
            "hold_ms": pick(0, 0, 200),
            "return_to": pick(None, None, 0.5),
            "limit_ms": 800 if has_omission else pick(None, 1500),
            "timeout_ms": pick(0, 300),
        },
        "reward": {
            "pulse_ms": pick(80, 200),
            "min_interval_ms": pick(0, 500, 1000),
            "max_count": pick(5000, 5000, 12),
            "probability": pick(1, 1, 0.6),
            "delay_ms": pick(0, 0, 200, 250),
            **pick({}, calibration),
        },
        "veto": {
            "artefact_electrodes": pick(None, None, 5),
            "silent_ms": pick(None, None, 0, 600),
            **pick(*[{}] * 10, {"jerk_g_per_s": 50}, {"hand_mm_per_s": 200}),
        },
        "stimulation": {
            "on": pick(None, "start", "target", "go", "reward", "crossing", "crossing"),
            "crossing_hz": 20,
            "probability": 0.7,
            "pulse_ms": pick(100, 300),
            "max_duty": pick(0.25, 0.5),
            "duty_window_s": 2,
        },
    }
    keys["auto"] |= {"min_hz": pick(5, 30), "start_hz": pick(10, 20)}
    keys["movement"] |= {"start_limit_ms": 600, "reach_limit_ms": 500, "min_grip_n": pick(0, 1, 1)}
    return Protocol.model_validate(keys | pick(*MEASURES))


class Scenario:
    """An animal, a rig that has its troubles, and a restless operator, around one engine."""

    def __init__(self, seed, **engine_options):
        self.dice = dice = Dice(seed)
        self.protocol = make_protocol(dice)
        self.engine = Engine(self.protocol, seed, **engine_options)
        self.decisions, self.phase, self.kind, self.n_units = [], None, None, 0
        self.now_ms = dice.pick(0, 30, -5000, 1_688_252_801_000)
        self.sources = dice.pick(["a"], ["a"], ["a", "b"])
        self.rates_hz = [dice.pick(5, 15, 25) for _ in UNITS]
        self.position_mm, self.grip_n, self.hand_is_off = (0.0, 0.0, 0.0), 1.0, False

    def run(self):
        dice, stop_ms = self.dice, self.now_ms + 50_000
        self.feed(m.UsedElectrodes(dice.pick((), ("e3",))), self.make_yoke())
        self.feed(*(m.Connected(source, "", "spikes") for source in self.sources))
        self.feed(m.Connected("hand", "", "hand"))
        self.announce(len(UNITS) - 1)
        for lag_ms, source in zip((0, dice.pick(-150, 150)), self.sources, strict=False):
            self.feed(m.no_spikes(source, (self.now_ms + lag_ms) * MS))
        while self.now_ms < stop_ms and not self.engine.finished:
            self.pass_time(dice.pick(50, 100, 100, 250, 400))
            if dice.chance(0.15):
                dice.pick(self.operate, self.go_wrong, self.change_firing)()
        self.feed(m.End("over"), m.Command("reward"))
        return self.decisions

    def feed(self, *inputs):
        for message in inputs:
            for decision in self.engine.step(message):
                self.decisions.append(decision)
                if isinstance(decision, m.Phase):
                    self.phase = decision
                elif isinstance(decision, m.BlockStart):
                    self.kind = decision.kind

    def announce(self, n_units):
        for unit in map(Unit.named, UNITS[self.n_units : n_units]):
            self.feed(m.NewUnit("a", unit.name, unit.electrode, unit.kind))
        self.n_units = n_units

    def make_yoke(self):
        tick = np.arange(self.dice.pick(98, 400), dtype=np.int32)
        trial = np.where(tick % 10 < 7, tick // 10 + 1, 0).astype(np.int32)
        return m.Yoke(tick % 10 / 10, trial, tick[(tick % 20 == 6) | (tick % 50 == 13)])

    def pass_time(self, duration_ms):
        dice, times_ms = self.dice, range(self.now_ms, self.now_ms + duration_ms, 10)
        veto = self.protocol.veto
        if self.kind == "movement" or veto.jerk_g_per_s or veto.hand_mm_per_s:
            self.move(times_ms)
        fired = [
            (time_ms, unit)
            for unit, rate_hz in enumerate(self.rates_hz[: self.n_units])
            for time_ms in times_ms
            if dice.fraction() < rate_hz / 100
        ]
        if dice.chance(0.02):  # an artefact on every electrode
            fired += [(self.now_ms, unit) for unit in range(self.n_units)]
        if dice.chance(0.03):  # a spike that comes late
            fired.append((self.now_ms - dice.pick(10, 100, 500), 0))
        self.now_ms += duration_ms
        time_ms, unit = np.array(fired, np.int64).reshape(-1, 2).T
        self.feed(m.Spikes("a", self.now_ms * MS, time_ms * MS, unit.astype(np.int32)))
        for source in self.sources[1:]:
            self.feed(m.no_spikes(source, (self.now_ms - dice.pick(0, 0, 120)) * MS))

    def move(self, times_ms):
        """The hand mostly does what the screen asks of it."""
        dice, phase = self.dice, self.phase
        if dice.chance(0.3 if self.hand_is_off else 0.02):
            self.hand_is_off = not self.hand_is_off
        if dice.chance(0.5):
            reaching = phase and phase.name in ("go", "target_hold")
            self.position_mm = along(phase.direction, 48.5) if reaching else (0.0, 0.0, 0.0)
            self.grip_n = 1.0
        if dice.chance(0.08):
            self.position_mm = dice.pick((8.0, 0, 0), (0, 9.0, 0), (0, 0, 20.0), (np.nan, 0, 0))
        if dice.chance(0.03):
            self.grip_n = -0.5
        if not self.hand_is_off:
            time_ns = (np.array(times_ms) - dice.pick(0, 0, 0, 0, 30)) * MS
            hand = np.tile(np.float32([*self.position_mm, self.grip_n]), len(times_ms))
            shake = np.zeros(3 * len(times_ms), np.float32)
            shake[dice.pick(0, -1)] = dice.pick(*[0] * 30, 0.5, 1)
            self.feed(m.Samples("hand", m.HAND, time_ns, hand))
            if self.protocol.veto.jerk_g_per_s:
                self.feed(m.Samples("hand", m.ACCELERATION, time_ns, shake))

    def operate(self):
        name, argument = self.dice.pick(
            *[("resume", "")] * 5,
            *[("reward", text) for text in ("", "", "300", "301", "501", "0", "x")],
            *[("threshold", text) for text in ("auto", "auto", "15", "45", "x")],
            *[("target", text) for text in ("e2#1", "e4#255", "random")],
            *[("pause", ""), ("start", ""), ("next", ""), ("note", "seen"), ("note", "")],
        )
        if self.dice.chance(0.01):
            name = "stop"
        time_ns = self.dice.pick(0, 0, (self.now_ms + 200) * MS)
        self.feed(m.Command(name, argument, time_ns=time_ns))

    def go_wrong(self):
        pick, now_ms = self.dice.pick, self.now_ms
        start_ms = now_ms + pick(-100, 0, 100)
        stop_ms = start_ms + pick(10, 100, 300, 300, 2000, 2100)
        gap = m.Gap(pick("a", "a", "b", "hand"), start_ms * MS, stop_ms * MS, "", pick("", "e1"))
        overdue = m.Overdue((now_ms + pick(100, 200, 500)) * MS)
        well = [m.Health(part, pick("ok", "alarm")) for part in ("recorder", "valve")]
        fault = m.Health(pick("recorder", "valve"), "fault")
        self.feed(*pick(*[[gap]] * 4, [overdue], *[well] * 6, [fault]))
        if self.dice.chance(0.1):
            self.feed(m.Restart(pick(1, 2)))

    def change_firing(self):
        dice = self.dice
        self.rates_hz[dice.pick(0, 0, 1, 2, 3, 6)] = dice.pick(0, 5, 15, 25, 40)
        if dice.chance(0.15):  # the first electrode dies
            self.rates_hz[0] = self.rates_hz[3] = 0
        if dice.chance(0.3):
            self.announce(len(UNITS))


def digest(decisions):
    """The number of decisions and a hash of them, less the wording of events."""
    rows = [
        (type(d).__name__, astuple(d)[: 3 if isinstance(d, m.Event) else None]) for d in decisions
    ]
    return f"{len(rows)} {hashlib.sha256(repr(rows).encode()).hexdigest()[:8]}"
