"""The console's frame rate and memory, attached to a live session of 1,024 units at 20 Hz.

    xvfb-run -s "-screen 0 1920x1080x24" python benchmarks/console.py [MINUTES]

A frame counts when the raster is painted. The peer is that raster alone, drawn as pyqtgraph's
examples would, with a scatter plot.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pyqtgraph as pg
from measure import BMILOOP, describe_machine
from PySide6.QtCore import QEvent, QEventLoop, QObject, QTimer
from PySide6.QtWidgets import QApplication
from replay import write_recording
from typing_extensions import override

from bmiloop.gui.console.window import Console
from bmiloop.gui.model.feeds import open_feed
from bmiloop.gui.theme import apply_theme

UNITS, RATE_HZ = 1024, 20


class PaintCounter(QObject):
    """Counts how often the widget that it watches is painted."""

    count = 0

    @override
    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.count += 1
        return False


def scatter_frames_per_s():
    """The frame rate of 10 s of the same spikes, drawn as a plain scatter plot."""
    rng, plot = np.random.default_rng(0), pg.PlotWidget()
    plot.addItem(points := pg.ScatterPlotItem(size=1, pen=None))
    plot.resize(1500, 300)
    began = time.perf_counter()
    for _ in range(5):
        points.setData(*rng.random((2, UNITS * RATE_HZ * 10)))
        plot.grab()
    return 5 / (time.perf_counter() - began)


def watch(folder, minutes):
    """Attach a console, print a row for each minute, and give the median frame rate."""
    print("| Minute | Frames a second | CPU | Memory (MB) |\n| --- | --- | --- | --- |")
    process, paints, rates = psutil.Process(), PaintCounter(), []
    with closing(open_feed(folder)) as feed:
        console = Console(feed)
        console.raster.findChild(pg.PlotWidget).viewport().installEventFilter(paints)
        console.show_on_screen()
        for minute in range(1, minutes + 1):
            loop = QEventLoop()
            paints.count = 0
            if feed.record.units:  # from the second minute on, a candidate is shown too
                console.browser.table.choose(0)
            process.cpu_percent()  # the next call gives the share since this one
            began = time.perf_counter()
            QTimer.singleShot(60_000, loop.quit)
            loop.exec()
            rates.append(paints.count / (time.perf_counter() - began))
            cpu, megabytes = process.cpu_percent(), process.memory_info().rss / 1e6
            print(f"| {minute} | {rates[-1]:.1f} | {cpu:.0f}% | {megabytes:.0f} |", flush=True)
        console.timer.stop()
    return np.median(rates)


def main(minutes):
    """Start a live session, watch it for so long, and compare with the scatter plot."""
    print(describe_machine())
    apply_theme(QApplication([]))
    with tempfile.TemporaryDirectory() as scratch:
        path, folder = Path(scratch, "spikes.csv"), Path(scratch, "session")
        write_recording(path, (minutes + 1) / 60, UNITS, RATE_HZ)
        command = [BMILOOP, "run", "bmi-only", "--source", path, "--headless", "--out", folder]
        with subprocess.Popen([*command, "--set=target=10"], stdout=subprocess.PIPE) as run:
            next(line for line in run.stdout if line.startswith(b"Recording"))
            ours = watch(folder, minutes)
            run.terminate()
    peer = scatter_frames_per_s()
    print(f"A scatter plot gives {peer:.1f} frames/s. The console: {ours / peer:.0f} times that.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
