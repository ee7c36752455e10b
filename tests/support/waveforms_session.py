"""Sessions whose spikes have waveforms that a test lays down itself."""

import numpy as np

from bmiloop.messages import Command, Connected, Waveforms
from bmiloop.offline.runner import run_offline
from bmiloop.session.layout import Meta
from support.bench import new_unit, protocol, spikes
from support.reference import MS, S

BASELINE_S, STOP_S = 20, 80
NARROW = np.interp(range(32), [5, 10, 14, 22], [0, -100, 50, 0])  # 150 µV from trough to peak
WIDE = np.interp(range(32), [2, 10, 24, 31], [0, -100, 50, 0])


def neuron(seed, before_hz=5, after_hz=5):
    """Spikes that are never within 3 ms, at one rate in the baseline and at another after it."""
    rng, parts = np.random.default_rng(seed), []
    for start_s, stop_s, hz in ((0, BASELINE_S, before_hz), (BASELINE_S, STOP_S, after_hz)):
        waits_ns = 3 * MS + rng.exponential(S / hz - 3 * MS, int(2 * STOP_S * hz) + 9)
        time_ns = start_s * S + np.cumsum(waits_ns).astype(np.int64)
        parts.append(time_ns[time_ns < stop_s * S])
    return np.concatenate(parts)


def write_session(folder, trains, shapes, commands=(), noise_uv=5, **keys):
    """Rest, then BMI. `shapes[name](time_s)` gives a spike's (channel, sample) microvolts."""
    rng, commands = np.random.default_rng(0), dict(commands)

    def inputs():
        yield from (Connected("source", "bench", "spikes"), *map(new_unit, trains), spikes(0))
        for second in range(STOP_S):
            parts = [train[train // S == second] for train in trains.values()]
            for unit, (name, time_ns) in enumerate(zip(trains, parts, strict=True)):
                if name in shapes and len(time_ns):
                    uv = np.array([np.atleast_2d(shapes[name](ns / S)) for ns in time_ns])
                    data = np.rint(4 * rng.normal(uv, noise_uv)).astype(np.int16).ravel()
                    units = np.full(len(time_ns), unit, np.int32)
                    yield Waveforms("source", time_ns, units, data, 0.25, 30_000, uv.shape[1])
            unit = np.repeat(range(len(parts)), [*map(len, parts)])
            yield spikes((second + 1) * S, np.concatenate(parts), unit)
            if second in commands:
                yield Command(*commands[second])

    blocks = [{"kind": "rest", "duration_s": BASELINE_S}, {"kind": "bmi"}]
    keys = protocol(blocks=blocks, step_ms=200, **keys).model_dump(mode="json")
    run_offline(folder, Meta("replay", keys, 1, "bench"), inputs())
    return folder
