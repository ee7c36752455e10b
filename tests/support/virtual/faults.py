"""A protocol and a schedule of faults, both drawn from one seed."""

import random
from functools import partial

from bmiloop.graph.wire import DISPLAY, ENGINE, RECORDER
from support.bench import protocol
from support.reference import MS, S
from support.virtual.host import BOOT_NS
from support.virtual.rig import OPERATOR, SOURCE, SUPERVISOR, VirtualRig

ML_PER_MS = 0.001
FIRST_AILING_SEED = 10_000  # from here on, the target goes bad too
_LINKS = [(SOURCE, ENGINE)] * 3 + [(ENGINE, RECORDER), (RECORDER, ENGINE)] * 2
_LINKS += [(ENGINE, SOURCE), (OPERATOR, ENGINE), (SUPERVISOR, ENGINE)]
_AILMENTS = {"lose the unit": 0, "turn it into mains": 60, "turn it into an artefact": 1000}
_VICTIMS = [ENGINE] * 3 + [SOURCE] * 3 + [RECORDER] * 2 + [SUPERVISOR, DISPLAY]


def draw_protocol(rng):
    side, interval_ms = rng.choice(["above", "below"]), rng.choice([200, 500, 1000])
    reward = {"min_interval_ms": interval_ms, "pulse_ms": rng.choice([60, 180])}
    reward["calibration"] = [{"pulse_ms": 200, "volume_ml": 200 * ML_PER_MS}]
    reward |= rng.choice([{}, {}, {"max_count": rng.randint(2, 8)}, {"max_volume_ml": 0.7}])
    light = {"on": rng.choice([None, "start", "reward"]), "probability": 0.8, "pulse_ms": 100}
    return protocol(
        threshold_hz=40 if side == "above" else 15,
        iti_ms=rng.choice([100, interval_ms]),
        rule={"side": side},
        reward=reward,
        stimulation=light | {"max_duty": 0.2, "duty_window_s": 1},
    )


class Ordeal:
    """One session with one to five faults, which often overlap. `story` tells what was done."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        ahead_ns = rng.choice([-BOOT_NS, 1_688_252_801 * S]) + rng.randrange(100) * MS
        viewers = rng.choice([[], [], [DISPLAY]])
        self.rig = VirtualRig(
            draw_protocol(rng), linked=rng.random() < 0.3, viewers=viewers, ahead_ns=ahead_ns
        )
        self.host = self.rig.host
        self.story = []
        self.calm_ns = 0  # when the last fault is over
        self.clock_was_reset = False
        self._ails = seed >= FIRST_AILING_SEED

    def run(self):
        rig, rng = self.rig, self.rng
        rig.run(rng.uniform(0.9, 1.8))
        if self._ails:
            rig.run(11)  # for a baseline
            self.story.append(f"{(self.host.now_ns - BOOT_NS) / S:.3f} s: {self.ail()}")
            self._live(rng.choice([0, 1, 5]))
        for _ in range(rng.randint(1, 5)):
            rig.start_ns = rng.choice([50, 200, 600]) * MS
            fault = rng.choice([self.kill] * 3 + [self.freeze] * 3 + self._other_faults)
            self.story.append(f"{(self.host.now_ns - BOOT_NS) / S:.3f} s: {fault()}")
            self._live(rng.choice([0, 0.05, 0.3, 1.2]) * rng.uniform(0.5, 1.5))
        self._live(max(self.calm_ns - self.host.now_ns, 0) / S)
        self.calm_ns = self.host.now_ns
        # An artefact that seems to come back after an outage is distrusted for 30 s more.
        self.has_recovered = self._live(50 if self._ails else 20, until=self._is_well)
        rig.command("stop")
        self.has_ended = rig.run(5, until=lambda: rig.is_down)
        return self

    @property
    def _other_faults(self):
        links = [self.delay, self.lose_frames] * 2
        return [*links, self.kill_all, self.fill_disk, self.break_valve, self.garble, self.reward]

    def _live(self, seconds, until=lambda: False):
        """Let time pass. The operator resumes the session whenever it is down."""
        stop_ns = self.host.now_ns + round(seconds * S)
        while self.host.now_ns < stop_ns and not until():
            if self.rig.is_down:
                self.rig.status = None
                self.rig.resume()
            left_s = (stop_ns - self.host.now_ns) / S
            self.rig.run(left_s, until=lambda: self.rig.is_down or until())
        return until()

    def _is_well(self):
        """All processes run, no fault stands, and a reward has come since, caps allowing."""
        rig, status = self.rig, self.rig.status
        if not (status and status.tick and all(p.alive for p in self.host.processes.values())):
            return False
        limits, openings = rig.protocol.reward, rig.valve.openings
        room_ml = (limits.max_volume_ml or 1000) - status.volume_ml
        is_capped = status.rewards >= limits.max_count or room_ml < limits.pulse_ms * ML_PER_MS
        has_paid = openings and openings[-1].high_ns > self.calm_ns
        is_settled = self.host.now_ns > self.calm_ns + (S if is_capped else 300 * MS)
        has_fault = any(alarm.level == "fault" for alarm in status.alarms)
        return is_settled and (has_paid or is_capped) and not has_fault

    def _until_ns(self, *seconds):
        until_ns = self.host.now_ns + round(self.rng.choice(seconds) * self.rng.uniform(0.5, 1) * S)
        self.calm_ns = max(self.calm_ns, until_ns)
        return until_ns

    def _victim(self):
        return self.rng.choice([name for name in _VICTIMS if name in self.host.processes])

    def _for(self, until_ns):
        return f"for {(until_ns - self.host.now_ns) / S:.3f} s"

    def ail(self):
        ailment, (what, hz) = self.rig.ailment, self.rng.choice(list(_AILMENTS.items()))
        ailment.start_ns, ailment.stop_ns, ailment.hz = self.host.now_ns, self._until_ns(16), hz
        return f"{what} {self._for(ailment.stop_ns)}"

    def kill(self):
        name = self._victim()
        self.rig[name].kill()
        if name == SOURCE and self.rng.random() < 0.4:
            self.rig.ahead_ns, self.clock_was_reset = -self.host.now_ns, True
            return "kill the source, and reset its clock"
        return f"kill the {name}"

    def kill_all(self):
        for process in list(self.host.processes.values()):
            if process.name != OPERATOR:
                process.kill()
        return "kill everything"

    def freeze(self):
        name, until_ns = self._victim(), self._until_ns(0.1, 0.15, 0.5, 1.5, 2.5, 7)
        self.rig[name].freeze(until_ns - self.host.now_ns)
        return f"freeze the {name} {self._for(until_ns)}"

    def delay(self):
        link, until_ns = self.rng.choice(_LINKS), self._until_ns(0.1, 0.15, 0.5, 2.5)
        self.host.held_until_ns[link] = max(self.host.held_until_ns[link], until_ns)
        return f"hold the frames from {link[0]} to {link[1]} {self._for(until_ns)}"

    def lose_frames(self):
        link, until_ns = self.rng.choice(_LINKS), self._until_ns(0.1, 0.5, 2)
        self.host.lost_until_ns[link] = until_ns
        share = self.rng.choice([0.3, 1])
        self.host.loses = partial(lambda random: random() < share, self.rng.random)
        return f"lose {share:.0%} of the frames from {link[0]} to {link[1]} {self._for(until_ns)}"

    def fill_disk(self):
        disk = self.rig.disk
        disk.full_until_ns = self._until_ns(0.3, 2)
        disk.failed_commits_land = self.rng.random() < 0.3
        return f"fill the disk {self._for(disk.full_until_ns)}"

    def break_valve(self):
        self.rig.valve.broken_until_ns = until_ns = self._until_ns(0.5, 2)
        return f"break the valve's device {self._for(until_ns)}"

    def garble(self):
        self.host.send(self.rig[SOURCE], ENGINE, self.rng.choice([b"", b"\xc1", b"\x81\xa1a\x01"]))
        return "send garbage from the source"

    def reward(self):
        self.rig.command("reward", self.rng.choice(["", "200"]))
        return "ask for a manual reward"
