"""The facts that `info` gives of any recording."""

from typing import Any

from bmiloop.clock import NS_PER_S, format_seconds
from bmiloop.readers.census import default_units, take_census
from bmiloop.readers.exposure import mean_rates_hz
from bmiloop.readers.recording import Recording
from bmiloop.readers.spans import total_ns


def describe_recording(recording: Recording) -> dict[str, Any]:
    """A recording's span, units and gaps, as plain data for JSON."""
    counts = zip(recording.units, recording.spike_counts, strict=True)
    return {
        "format": recording.format,
        "start_s": recording.start_ns / NS_PER_S,
        "duration_s": (recording.stop_ns - recording.start_ns) / NS_PER_S,
        "spikes": sum(recording.spike_counts),
        "units": {unit.name: count for unit, count in counts},
        "unit_kinds": take_census(recording, default_units(recording)),
        "rates_hz": mean_rates_hz(recording),
        "gaps": [
            f"{format_seconds(start_ns)} to {format_seconds(stop_ns)} s: {reason}"
            for start_ns, stop_ns, reason in recording.breaks
        ],
        "unobserved_s": {
            name: total_ns(spans) / NS_PER_S for name, spans in recording.unobserved.items()
        },
        "warnings": list(recording.warnings),
        "read_as": list(recording.notes),
    }
