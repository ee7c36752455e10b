"""Writes small files of voltage, field by field as their makers describe them."""

import json
import struct

import numpy as np

HZ = 30_000


def noise(n_samples, n_columns, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (n_samples, n_columns)).astype(np.int16)


def with_spikes(counts, channel, rows):
    """Plant a spike, 20 times the noise, with its trough near each of these rows."""
    shape = np.int16([0, -30, -120, -200, -150, -50, 30, 60, 50, 30, 10])
    for row in rows:
        counts[row - 3 : row + 8, channel] += shape
    return counts


def write_spikeglx(folder, counts, channels=None, gains=(500,) * 384, **changes):
    """A Neuropixels 1.0 probe's files. `counts` ends in the SY word, and None drops a key."""
    channels = list(range(counts.shape[1] - 1)) if channels is None else channels
    path = folder / "run_g0_t0.imec0.ap.bin"
    names = [f"(AP{n};{n}:{n})" for n in channels]
    meta = {
        "acqApLfSy": "384,384,1",
        "fileName": f"D:/data/{path.name}",
        "fileSizeBytes": counts.nbytes,
        "firstSample": 90_000,
        "imAiRangeMax": 0.6,
        "imDatPrb_pn": "PRB_1_4_0480_1",
        "imDatPrb_sn": 18194809281,
        "imDatPrb_type": 0,
        "imSampRate": HZ,
        "nSavedChans": counts.shape[1],
        "snsApLfSy": f"{len(channels)},0,1",
        "snsSaveChanSubset": ",".join(map(str, [*channels, 768])),
        "typeThis": "imec",
        "~imroTbl": "(0,384)" + "".join(f"({n} 0 0 {gain} 250 1)" for n, gain in enumerate(gains)),
        "~snsChanMap": f"(384,384,1){''.join(names)}(SY0;768:768)",
        "~snsShankMap": "(1,2,480)"
        + "".join(f"(0:{n % 2}:{n // 2}:{int(n != 191)})" for n in channels),
    }
    for key, value in changes.items():
        meta[f"~{key}" if f"~{key}" in meta else key] = value
    folder.mkdir(parents=True, exist_ok=True)
    lines = (f"{key}={value}\n" for key, value in meta.items() if value is not None)
    path.with_suffix(".meta").write_text("".join(lines))
    counts.tofile(path)
    return path


def write_open_ephys(folder, streams, numbers_in="sample_numbers.npy"):
    """`streams` has, by name: the rate, each channel's name, the counts and the sample numbers."""
    described = []
    for name, (rate_hz, channels, counts, numbers) in streams.items():
        (inside := folder / "continuous" / f"Board-100.{name}").mkdir(parents=True)
        counts.tofile(inside / "continuous.dat")
        np.save(inside / "timestamps.npy", np.divide(numbers, rate_hz))
        np.save(inside / numbers_in, np.int64(numbers))
        listed = [
            {"channel_name": each, "bit_volts": 0.195, "units": "uV"}
            | ({"bit_volts": 0.00015, "units": "V"} if each.startswith("A") else {})
            for each in channels
        ]
        described.append(
            {
                "folder_name": f"{inside.name}/",
                "sample_rate": rate_hz,
                "stream_name": name,
                "num_channels": len(channels),
                "channels": listed,
            }
        )
    structure = {"GUI version": "0.6.7", "continuous": described, "events": [], "spikes": []}
    (folder / "structure.oebin").write_text(json.dumps(structure, indent=2))
    return folder


def write_nsx(path, blocks, ids, version="2.3", clock_hz=HZ, period=1):
    """`blocks` are (timestamp, counts). Channels above 128 are analog inputs."""
    major, minor = map(int, version.split("."))
    if version == "2.1":
        head = struct.pack(f"<8s16s2I{len(ids)}I", b"NEURALSG", b"30 kS/s", period, len(ids), *ids)
        path.write_bytes(head + blocks[0][1].tobytes())
        return path
    extended = b"".join(
        struct.pack(
            "<2sH16s2B4h16s2IH2IH",
            *(b"CC", number, f"chan{number}".encode(), 1, 1, -32764, 32764),
            *((-5000, 5000, b"mV") if number > 128 else (-8191, 8191, b"uV")),
            *(300, 1, 1, 7_500_000, 3, 1),
        )
        for number in ids
    )
    basic = struct.pack(
        "<8s2BI16s256s2I8HI",
        *(b"BRSMPGRP" if major == 3 else b"NEURALCD", major, minor, 314 + len(extended)),
        *(b"raw", b"", period, clock_hz, 2024, 1, 1, 1, 12, 0, 0, 0, len(ids)),
    )
    header = struct.Struct("<BQI" if major == 3 else "<BII")
    data = (header.pack(1, tick, len(counts)) + counts.tobytes() for tick, counts in blocks)
    path.write_bytes(basic + extended + b"".join(data))
    return path


def write_ptp_nsx(path, stamps_ns, counts):
    blocks = zip(stamps_ns.tolist(), counts[:, None], strict=True)
    return write_nsx(path, blocks, range(1, counts.shape[1] + 1), "3.0", clock_hz=10**9)
