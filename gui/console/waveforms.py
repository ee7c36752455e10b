"""The selected electrode's waveforms: each unit's latest spikes and mean, against its baseline."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtWidgets import QSizePolicy

from bmiloop.arrays import Float32s
from bmiloop.detection.shapes import amplitude_uv
from bmiloop.session.portraits import MOST_PORTRAITS, Portrait

from ..model.feeds import Feed
from ..plot import Card, add_curve, round_up
from ..theme import DANGER, DIM, GOOD, REWARD, TARGET, TEXT, WARNING, em, label, tint

_COLOURS = TARGET, REWARD, GOOD, "#CC79A7", WARNING, DANGER, TEXT, DIM
_WIDTH, _EMPTY_WIDTH = 23, 9
_FAINT = "50"  # the opacity of a single spike, in hexadecimal
_BETWEEN_CHANNELS = 0.15  # of a waveform's length


class WaveformPanel(Card):
    """It shows the electrode of the unit that is selected, or else that of the target."""

    def __init__(self) -> None:
        super().__init__("Waveforms")
        self.notice = label(colour=DIM)
        self.notice.setWordWrap(True)
        self.body.addWidget(self.notice, stretch=1)
        self.plot = self.add_plot("ms", "µV")
        self.plot.getAxis("left").setWidth(em(4.4))
        self.plot.hide()
        self.units: list[_UnitCurves] = []
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Ignored)
        self.setFixedWidth(em(_EMPTY_WIDTH))

    def refresh(self, feed: Feed, selected: int | None) -> None:
        """Draw the last answer, and ask for the next."""
        record = feed.record
        first = next(iter(feed.target_units), None) if selected is None else selected
        units = [] if first is None else record.on_same_electrodes([record.units[first].name])
        # The unit that is selected comes first, and so is never among those left out.
        units.sort(key=lambda unit: (unit != first, record.units[unit].kind != "sorted"))
        answer = feed.look(units[:MOST_PORTRAITS])
        portraits = [each for each in answer.portraits if each.unit in units] if answer else []
        electrode = "" if first is None else record.units[first].electrode
        self.remark.setText(f"{electrode} · baseline dashed" if portraits else "")
        self.plot.setVisible(bool(portraits))
        self.notice.setVisible(not portraits)
        # It widens once, at the first waveform, so that nothing moves under the pointer later.
        if answer and answer.has_any:
            self.setFixedWidth(em(_WIDTH))
        if answer and not answer.has_any:
            self.notice.setText(feed.no_waveforms)
        else:
            self.notice.setText(f"None of {electrode} yet." if units else "Select a unit.")
        while len(self.units) < len(portraits):
            self.units.append(_UnitCurves(self))
        for curves in self.units[len(portraits) :]:
            curves.clear()
        if portraits:
            self._draw(feed, portraits)

    def _draw(self, feed: Feed, portraits: list[Portrait]) -> None:
        length_ms = max(each.shape[1] * 1000 / each.rate_hz for each in portraits)
        pitch_ms = length_ms * (1 + _BETWEEN_CHANNELS)
        targets = feed.target_units
        others = iter(_COLOURS[1:] * 2)
        for n, (curves, portrait) in enumerate(zip(self.units, portraits, strict=False)):
            is_first_target = portrait.unit in targets and not any(
                each.unit in targets for each in portraits[:n]
            )
            colour = TARGET if is_first_target else next(others)
            curves.draw(feed.record.units[portrait.unit].name, portrait, colour, pitch_ms)
        n_channels = max(each.shape[0] for each in portraits)
        self.plot.setXRange(0, (n_channels - 1) * pitch_ms + length_ms, padding=0.03)
        # Each channel has the same time axis, from its own start.
        every_ms = round_up(length_ms / (2 if n_channels > 1 else 4), (1, 2, 5, 10))
        marks_ms = np.arange(0, length_ms, every_ms).tolist()
        ticks = [(n * pitch_ms + ms, f"{ms:g}") for n in range(n_channels) for ms in marks_ms]
        self.plot.getAxis("bottom").setTicks([ticks])
        # The means set the scale, so that one artefact does not flatten the rest.
        means_uv = np.concatenate([uv for p in portraits for uv in (p.mean_uv, p.baseline_uv)])
        margin_uv = float(np.ptp(means_uv)) / 8
        low_uv, high_uv = margin_uv - means_uv.min(), margin_uv + means_uv.max()
        self.plot.setYRange(-round_up(low_uv), round_up(high_uv), padding=0.05)


class _UnitCurves:
    """One unit's lines in the plot, and its line of words below it."""

    def __init__(self, panel: WaveformPanel) -> None:
        self.spikes, self.baseline, self.mean = (add_curve(panel.plot, DIM) for _ in range(3))
        # Means lie over all single spikes, and the first unit lies over the others.
        for layer, curve in enumerate((self.spikes, self.mean, self.baseline), 1):
            curve.setZValue(layer * MOST_PORTRAITS - len(panel.units))
        self.words = label(size=0.9)
        self.words.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        panel.body.addWidget(self.words)

    def draw(self, name: str, portrait: Portrait, colour: str, pitch_ms: float) -> None:
        n_channels, n_samples = portrait.shape
        sample_ms = np.arange(n_samples) * 1000 / portrait.rate_hz
        x_ms = (pitch_ms * np.arange(n_channels)[:, None] + sample_ms).ravel()
        self.spikes.setPen(pg.mkPen(colour + _FAINT))
        self.mean.setPen(pg.mkPen(colour, width=em(0.2)))
        self.baseline.setPen(pg.mkPen(pg.mkColor(colour).lighter(150), width=em(0.08), dash=[4, 3]))
        _set_traces(self.spikes, x_ms, portrait.spikes_uv, n_samples)
        _set_traces(self.mean, x_ms, portrait.mean_uv, n_samples)
        _set_traces(self.baseline, x_ms, portrait.baseline_uv, n_samples)
        self.words.setText(f"{name}  {_describe(portrait)}")
        tint(self.words, colour)
        self.words.show()

    def clear(self) -> None:
        for curve in (self.spikes, self.baseline, self.mean):
            curve.clear()
        self.words.hide()


def _set_traces(curve: Any, x_ms: Any, flat_uv: Float32s, n_samples: int) -> None:
    """Draw all the traces as one curve, which is far quicker than a curve for each."""
    is_joined = np.arange(1, len(flat_uv) + 1) % n_samples != 0
    curve.setData(np.resize(x_ms, len(flat_uv)), flat_uv.astype(float), connect=is_joined)


def _describe(portrait: Portrait) -> str:
    size = f"{amplitude_uv(portrait.mean_uv.reshape(portrait.shape)):.0f} µV"
    if not (change := portrait.change):
        return f"{size}, no baseline yet"
    return f"{size}, {change.amplitude:+z.0%}, {change.drift() or 'steady'}"
