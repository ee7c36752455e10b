"""The waveforms that a session kept, gathered by unit for the report and for export."""

from collections.abc import Iterable, Iterator

from bmiloop.messages import join_waveforms
from bmiloop.session.contents import read_units
from bmiloop.session.log import SessionLog
from bmiloop.session.portraits import Trail, trails_of
from bmiloop.session.waveforms import read_waveforms


def read_unit_waveforms(log: SessionLog, names: Iterable[str]) -> Iterator[tuple[str, list[Trail]]]:
    """Each of these units with a trail for each length of its waveforms, the fullest first."""
    numbers = {unit.name: number for number, unit in enumerate(read_units(log))}
    batches = join_waveforms(read_waveforms(log))
    # Those of one length must be neighbours to become one trail, whatever their scale.
    batches.sort(key=lambda batch: (batch.channels, batch.data.size // len(batch.unit)))
    for name in names:
        yield name, sorted(trails_of(numbers[name], batches), key=lambda trail: -len(trail.time_ns))
