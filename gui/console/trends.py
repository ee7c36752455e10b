"""The session so far: firing around rewards, the learning curve, success and rewards."""

import numpy as np
import pyqtgraph as pg

from bmiloop.arrays import Float64s
from bmiloop.clock import NS_PER_MIN, NS_PER_S

from ..model.feeds import Feed
from ..model.record import AFTER_REWARD_NS, BEFORE_REWARD_NS, BIN_NS
from ..plot import Card, add_curve, round_up, set_strokes
from ..theme import BLOCKS, DIM, GOOD, PANEL, REWARD, TARGET, TEXT

_LATEST_BINS = 6
_LATEST_TRIALS = 20
_ROWS = 40
_COLUMNS = 150
_COLUMNS_PER_BAR = 5
_SPAN_S = -BEFORE_REWARD_NS / NS_PER_S, AFTER_REWARD_NS / NS_PER_S


class AroundReward(Card):
    """The target's firing around earned rewards: a histogram of all, a raster of the latest."""

    def __init__(self) -> None:
        super().__init__("Around reward")
        self._above = self.add_plot("", "Hz", stretch=2)
        self._below = self.add_plot("Time from reward (s)", "Reward", stretch=3)
        self._histogram = add_curve(self._above, TARGET)
        self._raster = pg.ImageItem()
        self._below.addItem(self._raster)
        self._shades = pg.ColorMap([0, 1], [PANEL, TARGET]).getLookupTable(nPts=256)
        for plot in (self._above, self._below):
            plot.setXRange(*_SPAN_S, padding=0)
            plot.addItem(pg.InfiniteLine(0, pen=pg.mkPen(REWARD)))
        self._n_shown = -1

    def refresh(self, feed: Feed) -> None:
        """Draw the rewards up to the present moment, if there is a new one."""
        trains = [train for at_ns, train in feed.record.around_rewards if at_ns <= feed.now_ns]
        if len(trains) == self._n_shown:
            return
        self._n_shown = n = len(trains)
        self.remark.setText(f"{n} earned" if n else "none earned yet")
        counts = np.zeros((max(n, 1), _COLUMNS))
        for row, train in enumerate(trains):
            counts[row] = np.histogram(train / NS_PER_S, _COLUMNS, _SPAN_S)[0]
        edges_s = np.linspace(*_SPAN_S, _COLUMNS // _COLUMNS_PER_BAR + 1)
        bars = counts.mean(axis=0).reshape(-1, _COLUMNS_PER_BAR).sum(axis=1) / np.diff(edges_s)
        self._histogram.setData(edges_s, bars, stepMode="center")
        self._above.setYRange(0, round_up(max(bars.max(), 10)), padding=0.15)
        image = np.where(counts[-_ROWS:] > 0, 255, 0).astype(np.uint8)
        first = max(n - _ROWS, 0)
        self._raster.setImage(image, autoLevels=False, levels=None, lut=self._shades)
        self._raster.setRect(_SPAN_S[0], first, _SPAN_S[1] - _SPAN_S[0], len(image))
        self._below.setYRange(first, max(n, 10), padding=0)


class _OverSession(Card):
    """A plot over the whole session, with the blocks as coloured bands beneath it."""

    def __init__(self, title: str, y_label: str) -> None:
        super().__init__(title)
        self.plot = self.add_plot("Time in session (min)", y_label)
        self._bands = {kind: add_curve(self.plot, colour, 0.35) for kind, colour in BLOCKS.items()}
        self._now = add_curve(self.plot, DIM, 0.08)

    def draw_frame(self, feed: Feed, top: float, bottom: float = 0) -> None:
        """Set the axes, draw the blocks, and mark the moment that is being reviewed."""
        record = feed.record
        under = bottom - (top - bottom) / 25
        self.plot.setXRange(0, max(_minutes(feed, record.now_ns), 1), padding=0.01)
        self.plot.setYRange(under, top, padding=0.03)
        for kind, band in self._bands.items():
            spans = [
                (b.start_ns, b.stop_ns or record.now_ns) for b in record.blocks if b.kind == kind
            ]
            x = np.array([_minutes(feed, time_ns) for span in spans for time_ns in span])
            band.setData(x, np.full(len(x), under), connect="pairs")
        is_in_the_past = feed.now_ns < record.now_ns
        set_strokes(self._now, [_minutes(feed, feed.now_ns)] if is_in_the_past else [], 0, top)


class Learning(_OverSession):
    """The target's rate over the session, against its rate before conditioning."""

    def __init__(self) -> None:
        super().__init__("Learning", "Target (Hz)")
        self._baseline = add_curve(self.plot, TEXT, 0.08, dashed=True)
        self.curve = add_curve(self.plot, TARGET)

    def refresh(self, feed: Feed) -> None:
        """Draw the whole curve, and compare the present moment with the baseline."""
        record = feed.record
        rates_hz = record.binned_rate_hz(feed.summed_members)
        starts_ns = record.origin_ns + np.arange(len(rates_hz)) * BIN_NS
        shown_hz = np.full(len(rates_hz), np.nan)
        baseline_hz = before_hz = latest_hz = 0.0
        for block in record.blocks if feed.target_units else ():
            stop_ns = block.stop_ns or record.now_ns
            inside = (starts_ns >= block.start_ns) & (starts_ns + BIN_NS <= stop_ns)
            if inside.any():
                # Block by block, so that a reach's firing does not leak into the baseline.
                shown_hz[inside] = _smooth(rates_hz[inside], max(len(rates_hz) // 30, 3))
                past_hz = rates_hz[inside & (starts_ns < feed.now_ns)]
                if block.kind == "bmi" and len(past_hz):
                    baseline_hz = baseline_hz or before_hz  # of the block before conditioning
                    latest_hz = past_hz[-_LATEST_BINS:].mean()
                before_hz = rates_hz[inside].mean()
        minutes = (np.arange(len(rates_hz)) + 0.5) * BIN_NS / NS_PER_MIN
        self.curve.setData(minutes, shown_hz, connect="finite")
        least_hz = np.nanmin(shown_hz, initial=0)
        bottom_hz = -round_up(-least_hz) if least_hz < 0 else 0
        self.draw_frame(feed, round_up(np.nanmax(shown_hz, initial=10)), bottom_hz)
        if baseline_hz:
            self._baseline.setData([0, minutes[-1]], [baseline_hz] * 2)
            change = f"{latest_hz / baseline_hz:.1f} times"
            if feed.rate_can_be_negative:
                change = f"{latest_hz - baseline_hz:+.1f} Hz from"
            self.remark.setText(f"{change} baseline ({baseline_hz:.1f} Hz)")
        else:
            self._baseline.clear()
            self.remark.setText("no baseline" if feed.target_units else "no target yet")


class Success(_OverSession):
    """The share of the last trials that were won, at each moment."""

    def __init__(self) -> None:
        super().__init__("Success", "Won (%)")
        self.curve = add_curve(self.plot, GOOD)

    def refresh(self, feed: Feed) -> None:
        """Draw the whole curve, and give the present moment's value."""
        stops_ns, is_won = np.array(feed.record.results, np.int64).reshape(-1, 2).T
        n_won, stop = np.append(0, np.cumsum(is_won)), np.arange(1, len(is_won) + 1)
        n_trials = np.minimum(stop, _LATEST_TRIALS)
        percent = 100 * (n_won[stop] - n_won[stop - n_trials]) / n_trials
        # No line is drawn through the blocks in between, which had no reaches.
        block = np.searchsorted([span.start_ns for span in feed.record.blocks], stops_ns)
        minutes = (stops_ns - feed.record.origin_ns) / NS_PER_MIN
        self.curve.setData(minutes, percent, connect=block == np.roll(block, -1))
        self.draw_frame(feed, 100)
        if n_past := int(np.searchsorted(stops_ns, feed.now_ns, "right")):
            self.remark.setText(f"{percent[n_past - 1]:.0f}% of the last {n_trials[n_past - 1]}")
        else:
            self.remark.setText("no trial yet")


class RewardRate(_OverSession):
    """How many rewards were given in the minute before each moment."""

    def __init__(self) -> None:
        super().__init__("Rewards", "Per minute")
        self._curve = add_curve(self.plot, REWARD)

    def refresh(self, feed: Feed) -> None:
        """Draw the whole curve, and count the present moment's last minute."""
        record = feed.record
        times = np.array([_minutes(feed, reward.time_ns) for reward in record.rewards])
        minutes = np.linspace(0, _minutes(feed, record.now_ns), 200)
        in_last_minute = np.searchsorted(times, minutes, "right") - np.searchsorted(
            times, minutes - 1
        )
        self._curve.setData(minutes, in_last_minute)
        self.draw_frame(feed, round_up(max(in_last_minute.max(), 10)))
        now = _minutes(feed, feed.now_ns)
        self.remark.setText(f"{((times > now - 1) & (times <= now)).sum()} in the last minute")


def _smooth(values: Float64s, width: int) -> Float64s:
    kernel = np.ones(min(width, len(values)))
    return np.convolve(values, kernel, "same") / np.convolve(np.ones(len(values)), kernel, "same")


def _minutes(feed: Feed, time_ns: int) -> float:
    return (time_ns - feed.record.origin_ns) / NS_PER_MIN
