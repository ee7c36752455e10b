"""`bmiloop templates`."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from bmiloop.cli.output import print_notes, progress_bar, warn
from bmiloop.detection.fitting import Verdict
from bmiloop.errors import InputError
from bmiloop.offline.templates import build_templates
from bmiloop.protocol import parse_settings
from bmiloop.readers import Recording, read_recording
from bmiloop.readers.hints import Hints
from bmiloop.readers.templates import write_templates
from bmiloop.readers.voltage import VoltageFile, open_voltage_file
from bmiloop.rig.addresses import names_driver
from bmiloop.rig.baseline import record_baseline
from bmiloop.rig.choice import load_offline
from bmiloop.rig.source import Setup
from bmiloop.session.contents import as_recording
from bmiloop.session.log import SessionLog, is_session
from bmiloop.units import natural_order
from bmiloop.wording import counted

_USUAL_SECONDS = 60.0  # of a source


def make_templates(
    raw: str,
    sorting_path: Path | None,
    out: Path,
    seconds: float | None,
    protocol_name: str,
    settings: list[str],
    seed: int,
    hints: Hints,
) -> None:
    """Write templates for the units of a baseline, and say which can be matched reliably."""
    if out.exists():
        raise InputError(f"{out} already exists, and is never overwritten. Name a new file.")
    if not out.absolute().parent.is_dir():
        raise InputError(f"There is no folder {out.parent} for --out. Make it first.")
    changes = parse_settings(settings)
    if hints.sample_rate_hz:
        changes.setdefault("raw.rate_hz", repr(hints.sample_rate_hz))
    protocol = load_offline(protocol_name, changes | {"detect.templates": "none"})
    setup = Setup(raw, protocol, seed, wants_voltage=True)
    with (
        _open_baseline(setup, seconds, out, is_sorted=bool(sorting_path)) as file,
        _open_sorting(sorting_path, file, hints) as sorting,
        progress_bar("Making templates") as show,
    ):
        built = build_templates(file, sorting, protocol.detect, seconds, show)
    write_templates(out, built.templates)
    warn(built.notes)
    _print_verdicts(built.verdicts)
    n_reliable = sum(not verdict.doubt for verdict in built.verdicts)
    print(f"{n_reliable} of {counted(len(built.verdicts), 'unit')} can be matched reliably.")
    templates = counted(len(built.templates.units), "template")
    print(f"Wrote {templates}. Use them with: --set detect.templates={out}")


@contextmanager
def _open_baseline(
    setup: Setup, seconds: float | None, out: Path, is_sorted: bool
) -> Iterator[VoltageFile]:
    if names_driver(setup.address):
        if is_sorted:
            raise InputError(f"--sorting needs the file that was sorted, and not {setup.address}.")
        with TemporaryDirectory(prefix=".baseline-", dir=out.absolute().parent) as folder:
            with progress_bar("Recording") as show:
                path = Path(folder, "baseline.bin")
                recorded = record_baseline(setup, seconds or _USUAL_SECONDS, path, show)
            yield recorded
    elif file := open_voltage_file(Path(setup.address), setup.protocol.raw):
        warn(file.warnings)
        yield file
    else:
        raise InputError(
            f"{setup.address} holds no voltage. Name a file of SpikeGLX, Open Ephys, NSx or flat "
            "binary. Sorted spikes go after --sorting."
        )


@contextmanager
def _open_sorting(path: Path | None, file: VoltageFile, hints: Hints) -> Iterator[Recording | None]:
    if path is None:
        yield None
    elif is_session(path):
        with closing(SessionLog(path)) as log:
            yield as_recording(log)
    else:
        # A sorter is often told a round rate. Its samples are the file's, whatever it was told.
        # But given any rate, the reader of MATLAB files would take their seconds for samples.
        is_in_seconds = path.suffix.lower() == ".mat" and hints.time_unit != "samples"
        hints = hints._replace(sample_rate_hz=None if is_in_seconds else file.probe.rate_hz)
        sorting = read_recording(path, **hints._asdict())
        warn(sorting.warnings)
        print_notes(sorting)
        yield sorting


def _print_verdicts(verdicts: list[Verdict]) -> None:
    rows = [("Unit", "Channel", "µV", "x noise", "Hz", "Accuracy", "< 2 ms", "Reliable")]
    for each in sorted(verdicts, key=lambda each: (bool(each.doubt), natural_order(each.name))):
        figures = (
            f"{each.depth_uv:.0f}",
            f"{each.depth_sd:.1f}",
            f"{each.rate_hz:.1f}",
            f"{each.accuracy:.2f}",
            f"{each.short_intervals:.1%}",
        )
        answer = f"no: {each.doubt}" if each.doubt else "yes"
        rows.append(
            (each.name, each.electrode, *(figures if each.electrode else ("",) * 5), answer)
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{c:{a}{w}}" for c, a, w in zip(row, "<<>>>>><", widths, strict=True))
        print("  ".join(cells).rstrip())
