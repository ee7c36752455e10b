"""The files of recording systems."""

import json
import struct

import numpy as np

from support import nev
from support.formats.made import RATE_HZ

SIGNAL_HZ = 100
US_PER_TICK = 10**6 // RATE_HZ


def write_nev(folder, made):
    ticks, index = made.merged()
    places = [(unit.tetrode, unit.number) for unit in made.units]
    packets = [nev.spike(tick, *places[n]) for tick, n in zip(ticks.tolist(), index, strict=True)]
    packets += [nev.recording_event(start, nev.RESUME) for start, _ in made.runs]
    packets += [nev.recording_event(stop, nev.PAUSE) for _, stop in made.runs[:-1]]
    path = nev.write_nev(folder / "a.nev", sorted(packets), version="3.0", clock_hz=RATE_HZ)
    return path, [f"ch{tetrode}#{number}" for tetrode, number in places]


def write_plexon(folder, made, wires=4, shows_pause_by="events"):
    """Each spike is saved once for each wire."""
    n_channels = wires * max(made.tetrodes)
    header = struct.pack(
        "<4si128x4i8x3i28xBB", b"PLEX", 106, RATE_HZ, n_channels, 2, 1, 2020, 1, 2, wires, wires
    )
    header = (header + struct.pack("<BBHHH", 12, 12, 3000, 5000, 1000)).ljust(7504, b"\0")
    for channel in range(1, n_channels + 1):
        header += struct.pack("<32s32xi12xi", b"sig%03d" % channel, channel, 1).ljust(1020, b"\0")
    for name, channel in ((b"Start", 258), (b"Stop", 259)):
        header += struct.pack("<32si", name, channel).ljust(296, b"\0")
    header += struct.pack("<32s5i", b"FP01", 0, SIGNAL_HZ, 1, 1, 1000).ljust(296, b"\0")

    ticks, index = (np.repeat(each, wires) for each in made.merged())
    spikes = np.zeros((len(ticks), 12), "<u2")  # the 8 words of a block's header, and a waveform
    spikes[:, 0], spikes[:, 6], spikes[:, 7] = 1, 1, 4
    spikes[:, 1], spikes[:, 2], spikes[:, 3] = ticks >> 32, ticks & 0xFFFF, ticks >> 16 & 0xFFFF
    spikes[:, 4] = (made.column("tetrode")[index] - 1) * wires + np.arange(len(ticks)) % wires + 1
    spikes[:, 5] = made.column("number")[index]
    others = b""
    for start, stop in made.runs:
        if shows_pause_by == "events":
            others += struct.pack("<HHI4H", 4, 0, start, 258, 0, 0, 0)
            others += struct.pack("<HHI4H", 4, 0, stop, 259, 0, 0, 0)
        elif shows_pause_by == "signal":
            for tick in range(start, stop, RATE_HZ):
                others += struct.pack("<HHI4H", 5, 0, tick, 0, 0, 1, SIGNAL_HZ) + bytes(
                    2 * SIGNAL_HZ
                )
    (path := folder / "a.plx").write_bytes(header + others + spikes.tobytes())
    return path, [f"ch{(unit.tetrode - 1) * wires + 1}#{unit.number}" for unit in made.units]


def nex_bytes(variables):
    """Each variable is (kind, name, count, unit number, number of samples, data)."""
    at = 544 + 208 * len(variables)
    parts = [
        struct.pack("<4si256sdiii", b"NEX1", 104, b"", RATE_HZ, 0, 1, len(variables)).ljust(
            544, b"\0"
        )
    ]
    for kind, name, count, number, n_samples, data in variables:
        fields = kind, 101, name.encode(), at, count, number, SIGNAL_HZ, n_samples
        parts.append(struct.pack("<ii64sii4xi24xd8xi", *fields).ljust(208, b"\0"))
        at += len(data)
    return b"".join([*parts, *(variable[-1] for variable in variables)])


def write_nex(folder, made):
    """Each unit has waveforms and a template too. A signal's fragments show the pause."""
    names = [f"TETSPK{unit.tetrode:02d}{unit.letter}" for unit in made.units]
    starts = np.array([start for start, _ in made.runs], "<i4")
    edges = np.cumsum([0, *((stop - start) * SIGNAL_HZ // RATE_HZ for start, stop in made.runs)])
    signal = starts.tobytes() + edges[:-1].astype("<i4").tobytes() + bytes(2 * edges[-1])
    variables, neurons = [(5, "FP01", len(starts), 0, edges[-1], signal)], []
    for name, unit in zip(names, made.units, strict=True):
        ticks, count = unit.ticks.astype("<i4").tobytes(), len(unit.ticks)
        neurons.append((0, name, count, unit.number, 0, ticks))
        variables.append((3, f"{name}_wf", count, unit.number, 1, ticks + bytes(2 * count)))
        variables.append((3, f"{name}_template", 1, unit.number, 1, bytes(6)))
    (path := folder / "a.nex").write_bytes(nex_bytes(variables + neurons))
    return path, names


def spike2_bytes(channels):
    """Each channel is (kind, title, extra bytes to an item, blocks), and each block is (first tick,
    last tick, number of items, data)."""
    count = max(32, len(channels))
    header = struct.pack("<h10s8xhh6xh12xd", 6, b"(C) CED 87", US_PER_TICK, 1, count, 1e-6)
    at, headers, data = 512 + 140 * count, [], []
    for kind, title, extra_bytes, blocks in channels:
        title = bytes([len(title)]) + title.encode()
        fields = at, len(blocks), extra_bytes, RATE_HZ // SIGNAL_HZ, title, kind, 1.0
        headers.append(struct.pack("<6xi4xHH84xi2x10s4xBxf", *fields).ljust(140, b"\0"))
        for n, (first, last, n_items, items) in enumerate(blocks, 1):
            at += 20 + len(items)
            following = at if n < len(blocks) else -1
            data.append(struct.pack("<4iHH", -1, following, first, last, 0, n_items) + items)
    return header.ljust(512, b"\0") + b"".join(headers).ljust(140 * count, b"\0") + b"".join(data)


def spike2_blocks(items, ticks):
    parts = (slice(first, first + 100) for first in range(0, len(ticks), 100))
    return [(ticks[p][0], ticks[p][-1], len(ticks[p]), items[p].tobytes()) for p in parts]


def write_spike2(folder, made):
    """Channel 1 is a waveform, and each other a tetrode's WaveMarks."""
    step = RATE_HZ // SIGNAL_HZ
    runs = [np.arange(start, stop, step) for start, stop in made.runs]
    wave = [block for ticks in runs for block in spike2_blocks(np.zeros(len(ticks), "<i2"), ticks)]
    channels = [(1, "wave", 0, wave)]
    for tetrode in made.tetrodes:
        ticks, index = made.on(tetrode).merged()
        items = np.zeros((len(ticks), 4), "<i4")
        items[:, 0], items[:, 1] = ticks, made.on(tetrode).column("number")[index]
        channels.append((6, "tetrode", 8, spike2_blocks(items, ticks)))
    (path := folder / "a.smr").write_bytes(spike2_bytes(channels))
    return path, [f"ch{unit.tetrode + 1}#{unit.number}" for unit in made.units]


def neuralynx_header(*lines):
    common = [
        "-FileVersion 3.4",
        "-TimeCreated 2020/01/02 03:04:05",
        "-TimeClosed 2020/01/02 03:04:06",
        '-ApplicationName Cheetah "6.3.2"',
    ]
    text = "\r\n".join(["######## Neuralynx Data File Header", *common, *lines])
    return text.encode().ljust(16_384, b"\0")


def write_ntt(path, entity, times_us, cells):
    header = neuralynx_header(
        "-FileType Spike", f"-AcqEntName {entity}", "-RecordSize 304", "-SamplingFrequency 32000",
        "-ADBitVolts 1e-8 1e-8 1e-8 1e-8", "-NumADChannels 4", "-ADChannel 4 5 6 7",
        "-InputRange 300 300 300 300", "-InputInverted True", "-WaveformLength 32",
    )  # fmt: skip
    records = np.zeros(len(cells), "<u8,<u4,<u4,V288")
    records["f0"], records["f2"] = times_us, cells
    path.write_bytes(header + records.tobytes())


def write_neuralynx(folder, made, shows_pause_by="events"):
    for tetrode in made.tetrodes:
        ticks, index = made.on(tetrode).merged()
        cells = made.on(tetrode).column("number")[index]
        write_ntt(folder / f"TT{tetrode}.ntt", f"TT{tetrode}", ticks * US_PER_TICK, cells)
    events, signal = neuralynx_header("-FileType Event"), neuralynx_header("-FileType CSC")
    for start, stop in made.runs:
        events += struct.pack("<6xQ42x128s", start * US_PER_TICK, b"Starting Recording")
        events += struct.pack("<6xQ42x128s", stop * US_PER_TICK, b"Stopping Recording")
        for tick in range(start, stop, RATE_HZ):
            signal += struct.pack("<Q3I1024x", tick * US_PER_TICK, 0, 512, 512)
    if shows_pause_by == "events":
        (folder / "Events.nev").write_bytes(events)
    elif shows_pause_by == "signal":
        (folder / "CSC1.ncs").write_bytes(signal)
    return folder, [f"chTT{unit.tetrode}#4#{unit.number}" for unit in made.units]


def write_open_ephys(folder, made, is_old=False):
    """Each run is a recording of one experiment."""
    for n, (start, stop) in enumerate(made.runs, 1):
        recording = folder / f"Record Node 101/experiment1/recording{n}"
        (signal := recording / "continuous/Board-100.main").mkdir(parents=True)
        np.save(signal / ("timestamps.npy" if is_old else "sample_numbers.npy"), [start, stop - 1])
        entries = []
        for tetrode in [None] if is_old else made.tetrodes:
            own = made if is_old else made.on(tetrode)
            ticks, index = own.merged()
            ticks, index = (each[(start <= ticks) & (ticks < stop)] for each in (ticks, index))
            name = (
                "Sorter-104.0/spike_group_1/" if is_old else f"Sorter-104.main/Electrode {tetrode}/"
            )
            (spikes := recording / "spikes" / name).mkdir(parents=True)
            prefix = "spike_" if is_old else ""
            np.save(spikes / ("spike_times.npy" if is_old else "sample_numbers.npy"), ticks)
            np.save(spikes / f"{prefix}clusters.npy", own.column("number")[index].astype("<u2"))
            np.save(
                spikes / f"{prefix}electrode_indices.npy",
                own.column("tetrode")[index].astype("<u2"),
            )
            entries.append({"folder_name" if is_old else "folder": name, "sample_rate": RATE_HZ})
        (recording / "structure.oebin").write_text(json.dumps({"spikes": entries}))
    return folder, [f"Electrode {unit.tetrode}#{unit.number}" for unit in made.units]
