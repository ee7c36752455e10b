"""`bmiloop simulate` and `demo`."""

from pathlib import Path

from bmiloop.cli.closing_report import write_report
from bmiloop.cli.options import choose_seed
from bmiloop.cli.output import print_summary, progress_bar, warn
from bmiloop.cli.run import run_live
from bmiloop.graph.plan import Windows
from bmiloop.offline.simulate import simulate
from bmiloop.protocol import parse_settings
from bmiloop.protocol.warnings import find_warnings
from bmiloop.rig.addresses import wire_up
from bmiloop.rig.choice import ChosenRig, load_offline
from bmiloop.rig.saved import Rig
from bmiloop.session.writer import default_folder, require_new
from bmiloop.windows import has_display


def simulate_protocol(
    name: str, settings: list[str], out: Path | None, seed: int | None, source: str = "sim"
) -> Path:
    """Simulate a session at full speed, print its summary, and give its folder."""
    protocol = load_offline(name, parse_settings(settings))
    seed = choose_seed(seed)
    folder = out or default_folder(f"sim-{protocol.name}")
    require_new(folder)
    warn(find_warnings(protocol))
    print(f"Simulating {protocol.name} with seed {seed}, as fast as it goes.", flush=True)
    with progress_bar("Simulating") as show:
        simulate(protocol, seed, folder, show, source)
    print_summary(folder)
    return folder


def run_demo(headless: bool, out: Path | None, seed: int | None) -> None:
    """Run the demo, live if there is a display and else at full speed, and write its report."""
    if has_display() and not headless:
        rig = ChosenRig(wire_up(["sim"], None, {}, None), Rig())
        folder = run_live("demo", [], rig, Windows(), out, seed)
    else:
        if not headless:
            print("There is no display, so the demo runs at full speed without its windows.")
        folder = simulate_protocol("demo", [], out, seed)
    write_report(folder)
