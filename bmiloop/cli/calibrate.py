"""`bmiloop calibrate`."""

from contextlib import closing
from pathlib import Path

from bmiloop.cli.replay import open_recording
from bmiloop.offline.replay import replay_of_session
from bmiloop.protocol import parse_settings
from bmiloop.readers.hints import Hints
from bmiloop.report.calibration import report_calibration
from bmiloop.results.calibration import calibrate, measure_baseline
from bmiloop.rig.choice import load_offline
from bmiloop.session.contents import read_members, read_target
from bmiloop.session.log import SessionLog, is_session
from bmiloop.session.writer import default_folder


def calibrate_path(
    path: Path,
    name: str,
    settings: list[str],
    wanted_per_min: float | None,
    out: Path | None,
    hints: Hints,
) -> None:
    """Find the threshold that gives the wanted rate of rewards by chance, and print it."""
    protocol = load_offline(name, parse_settings(settings)).model_copy(update={"yoke": None})
    seed = 0  # the one that `replay` takes, so that it pays what is predicted here
    if is_session(path):
        with closing(SessionLog(path)) as log:
            seed = log.meta.seed
            unnamed = protocol.has_one_target and not protocol.named_units
            if unnamed and list(read_members(log)) == [target := read_target(log)]:
                protocol = protocol.model_copy(update={"target": target})
            readings = measure_baseline(protocol, replay_of_session(path, log, protocol).inputs)
    else:
        replay = open_recording(path, protocol, hints, with_waveforms=False)
        readings = measure_baseline(protocol, replay.inputs)
    folder = out or default_folder(f"calibration-{protocol.name}")
    wanted_per_min = wanted_per_min or protocol.auto.rewards_per_min
    found = calibrate(protocol, readings, seed, wanted_per_min)
    report = report_calibration(found, protocol.name, path, folder)
    print(*report.answer, f"Report: {folder / 'report.html'}", sep="\n")
