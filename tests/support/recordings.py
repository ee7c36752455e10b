"""A `Recording` as plain lists and dictionaries, for a test to compare."""


def spikes_of(recording):
    """Each spike's time in nanoseconds and its unit's name, in order."""
    return [
        (time_ns, recording.units[unit].name)
        for chunk in recording.chunks()
        for time_ns, unit in zip(chunk.time_ns.tolist(), chunk.unit.tolist(), strict=True)
    ]


def times_of(recording):
    return [time_ns for time_ns, _ in spikes_of(recording)]


def trains_of(recording):
    trains = {unit.name: [] for unit in recording.units}
    for time_ns, name in spikes_of(recording):
        trains[name].append(time_ns)
    return trains


def counts_of(recording):
    return {unit.name: n for unit, n in zip(recording.units, recording.spike_counts, strict=True)}


def kinds_of(recording):
    return {unit.name: unit.kind for unit in recording.units}
