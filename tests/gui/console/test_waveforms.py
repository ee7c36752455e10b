"""The console's panel of waveforms."""

import numpy as np

from bmiloop.graph import wire
from bmiloop.graph.waveform_recorder import WaveformRecorder
from bmiloop.gui.console.waveforms import WaveformPanel
from bmiloop.session.interest import Interest
from support.feeds import load
from support.operator import Operator
from support.reference import MS
from support.shapes import Neuron, source_of, spike_uv, waveforms, write_session


def words(panel):
    return [each.words.text() for each in panel.units if each.words.isVisible()]


def test_live_it_follows_the_selection_and_sets_a_tetrode_s_wires_side_by_side(show, tmp_path):
    names = "ch1#1", "<b>ch2</b>#0", "<b>ch2</b>#1"
    operator = Operator(show, trains={name: np.array([0]) for name in names}, target="ch1#1")
    session, console, recorder = operator.session, operator.console, WaveformRecorder(tmp_path)
    panel = console.waveforms

    def answer(*frames):
        operator.wait(2)
        (session.portraits,) = recorder.take([*frames, wire.Look(session.looked_at)], tmp_path, 1)
        operator.wait(2)

    answer()
    assert (session.looked_at, panel.notice.text()) == ([0], "The source sends no waveforms.")
    uv = np.tile(np.array([[1], [0.5], [2], [0]]) * spike_uv(), (2, 1, 1))
    answer(wire.Shapes(waveforms([0, 50 * MS], 2, uv), Interest()))
    assert panel.notice.text() == "None of ch1 yet."
    console.browser.table.choose(2)
    answer()
    assert words(panel) == ["<b>ch2</b>#1  200 µV, no baseline yet"]
    x_ms, y_uv = panel.units[0].mean.getData()
    assert np.abs(y_uv - uv[0].ravel()).max() < 0.2
    assert (np.diff(x_ms) > 0).all()
    assert x_ms[30] == 1


def test_a_saved_session_shows_each_moment_against_the_start(show, open_saved, tmp_path):
    neurons = {"ch1#1": Neuron(size=lambda s: 1 if s < 12 else 0.5, sd_uv=1), "ch1#2": Neuron()}
    feed = load(open_saved(write_session(tmp_path / "S", source_of(neurons, 20))))
    panel, shown = show(WaveformPanel()), []
    for position in (19, 10):
        feed.seek(position)
        panel.refresh(feed, None)
        shown.append([text.rpartition(", ")[2] for text in words(panel)])
        assert 90 < np.ptp(panel.units[0].baseline.getData()[1]) <= 100
    assert shown == [["smaller", "steady"], ["steady", "steady"]]

    (tmp_path / "S/waveforms.bin").unlink()
    panel.refresh(load(open_saved(tmp_path / "S")), None)
    assert (words(panel), panel.notice.text()) == ([], "This session has no waveforms.")
