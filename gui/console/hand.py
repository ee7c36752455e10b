"""The hand and its grip against their limits, which stand in for the threshold in a reach."""

import numpy as np

from bmiloop.clock import NS_PER_S

from ..model.feeds import Feed
from ..plot import SHOWN_S, Card, add_curve, mark_times, round_up, seconds_from
from ..theme import DIM, REWARD, TEXT, THRESHOLD, WARNING, label

_PHASES = {
    "origin": "to come to the origin, and grip",
    "hold": "holding at the origin",
    "target": "waiting for the go signal",
    "go": "reaching",
    "target_hold": "holding on the target",
    "interval": "between trials",
}


class HandPanel(Card):
    """A distance counts when it is under the dashed line, and a grip when it is over."""

    def __init__(self) -> None:
        super().__init__("Hand")
        self._limits = label(colour=DIM)
        for widget in (label("from origin"), label("from target", colour=WARNING), self._limits):
            self.heading.addWidget(widget)
        self._distances = self.add_plot("", "mm", stretch=1)
        self._grips = self.add_plot("Time from now (s)", "Grip (N)", stretch=1)
        self._rewards = add_curve(self._distances, REWARD)
        self.radius = add_curve(self._distances, THRESHOLD, 0.08, dashed=True)
        self.least_grip = add_curve(self._grips, THRESHOLD, 0.08, dashed=True)
        self.from_origin = add_curve(self._distances, TEXT)
        self.from_target = add_curve(self._distances, WARNING)
        self.grip = add_curve(self._grips, TEXT)
        self._tops = 0.0, 0.0
        for plot in (self._distances, self._grips):
            plot.setXRange(-SHOWN_S, 0, padding=0)

    def refresh(self, feed: Feed) -> None:
        """Draw the seconds up to the feed's present moment."""
        task, start_ns = feed.protocol.movement, feed.now_ns - SHOWN_S * NS_PER_S
        trace = feed.hand.trace(start_ns, feed.now_ns, task.distance_mm)
        times_s = seconds_from(feed.now_ns, trace.time_ns)
        self.from_origin.setData(times_s, trace.from_origin_mm, connect="finite")
        self.from_target.setData(times_s, trace.from_target_mm, connect="finite")
        self.grip.setData(times_s, trace.grip_n, connect="finite")

        firmest_n = np.max(trace.grip_n, initial=0, where=np.isfinite(trace.grip_n))
        tops = 1.25 * task.distance_mm, round_up(max(2 * task.min_grip_n, firmest_n, 1))
        if tops != self._tops:
            self._tops = tops
            self._distances.setYRange(0, tops[0], padding=0.05)
            self._grips.setYRange(0, tops[1], padding=0.1)
        self.radius.setData([-SHOWN_S, 0], [task.radius_mm] * 2)
        self.least_grip.setData([-SHOWN_S, 0], [task.min_grip_n] * 2)
        rewards_ns = (reward.time_ns for reward in feed.record.rewards)
        mark_times(self._rewards, feed.now_ns, rewards_ns, 0, tops[0])

        self._limits.setText(f"dashed: within {task.radius_mm:g} mm, {task.min_grip_n:g} N or more")
        phase = _PHASES[feed.screen.phase.name] if feed.screen.phase else ""
        self.remark.setText(phase if len(times_s) else "no samples")
