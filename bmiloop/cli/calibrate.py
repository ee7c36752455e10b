"""`bmiloop calibrate`."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from bmiloop.cli.output import warn
from bmiloop.cli.replay import open_recording
from bmiloop.clock import NS_PER_S
from bmiloop.messages import BlockStart
from bmiloop.offline.replay import replay_of_session
from bmiloop.protocol import parse_settings
from bmiloop.readers.hints import Hints
from bmiloop.report.calibration import report_calibration
from bmiloop.results.calibration import calibrate, measure_baseline
from bmiloop.rig.choice import load_offline
from bmiloop.session.contents import read_damage, read_members, read_target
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
            warn([*read_damage(log), *_doubt_baseline(path, log)])
    else:
        replay = open_recording(path, protocol, hints, with_waveforms=False)
        readings = measure_baseline(protocol, replay.inputs)
    folder = out or default_folder(f"calibration-{protocol.name}")
    wanted_per_min = wanted_per_min or protocol.auto.rewards_per_min
    found = calibrate(protocol, readings, seed, wanted_per_min)
    report = report_calibration(found, protocol.name, path, folder)
    print(*report.answer, f"Report: {folder / 'report.html'}", sep="\n")


def _doubt_baseline(path: Path, log: SessionLog) -> Iterator[str]:
    """Warn of a session that had a BMI block, and say how to keep only what came before it."""
    blocks = list(log.read(BlockStart))
    if not (bmi := next((block for block in blocks if block.kind == "bmi"), None)):
        return
    way_out = "Record a baseline with no BMI block."
    if before_s := (bmi.time_ns - blocks[0].time_ns) // NS_PER_S:
        replay = f"bmiloop replay {path} --set duration_s={before_s} --out DIR"
        way_out = (
            f"To take only the {before_s} s before it, calibrate with --set target=UNIT on the "
            f"DIR of: {replay}"
        )
    yield (
        f"All of {path} is taken as baseline, its BMI block {bmi.label} too. What the neuron "
        f"learned there counts as chance, so the threshold may be too hard. {way_out}"
    )
