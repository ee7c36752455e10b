"""The waveforms of a NEV file's spikes. Only a replay needs them, so they are read afresh."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from bmiloop.arrays import Int32s
from bmiloop.messages import Waveforms
from bmiloop.readers.nev.packets import Header, read_extended_headers, read_header, read_packets
from bmiloop.readers.nev.timeline import Timeline
from bmiloop.text import open_input

# An electrode's number, nanovolts a count, bytes a sample and, since version 2.3, samples a spike.
_ELECTRODE = struct.Struct("<8xH2xH7xBH8x")
# An analog input's factor overflows its 16 bits in old files. Blackrock's own tools mend it so.
_MENDED_NV = {21_516: 152_592.547}


class _Form(NamedTuple):
    """What the waveforms of one batch have in common."""

    uv_per_count: float
    sample_bytes: int
    n_samples: int


def read_waveforms(path: Path, step_ns: int, unit_by_key: Int32s) -> Iterator[Waveforms]:
    """Batches in order of their first spike, each in time order, at the times of `read_nev`.

    `unit_by_key` has each unit's number at its packets' `key`, and -1 elsewhere.
    """
    with open_input(path) as file:
        header = read_header(path, file)
        electrodes = _electrodes_by_form(header, file)
        if not (electrodes and header.waveform_rate_hz):
            return
        timeline = Timeline(header, step_ns)
        for packets, time_ns in timeline.place(read_packets(header, file, with_payload=True)):
            batches = []
            for form, numbers in electrodes.items():
                rows = np.flatnonzero(np.isin(packets.id, numbers))
                rows = rows[np.argsort(time_ns[rows], kind="stable")]
                data = packets.payload[rows, : form.n_samples * form.sample_bytes]
                unit = unit_by_key[packets.key[rows]]
                # A spike has crossed a threshold, so zeros are a waveform that was not saved.
                if not (is_real := data.any(axis=1) & (unit >= 0)).all():
                    rows, data, unit = rows[is_real], data[is_real], unit[is_real]
                if len(rows):
                    counts = data.view(f"<i{form.sample_bytes}").astype(np.int16, copy=False)
                    scale = form.uv_per_count, float(header.waveform_rate_hz)
                    batches.append(Waveforms("", time_ns[rows], unit, counts.ravel(), *scale))
            yield from sorted(batches, key=lambda batch: batch.time_ns[0])


def _electrodes_by_form(header: Header, file: BinaryIO) -> dict[_Form, list[int]]:
    """Electrodes with no scale, or with samples of 32 bits, are left out."""
    forms = {}
    for described in read_extended_headers(file, b"NEUEVWAV"):
        number, nv_per_count, sample_bytes, n_samples = _ELECTRODE.unpack(described)
        sample_bytes = 2 if header.is_all_int16 else max(sample_bytes, 1)
        room = header.payload_bytes // sample_bytes
        if header.version < "2.3" or not 0 < n_samples <= room:
            n_samples = room
        if 0 < number <= header.last_electrode and nv_per_count and n_samples and sample_bytes <= 2:
            uv_per_count = _MENDED_NV.get(nv_per_count, nv_per_count) / 1000
            forms[number] = _Form(uv_per_count, sample_bytes, n_samples)
    electrodes: dict[_Form, list[int]] = {}
    for number, form in forms.items():
        electrodes.setdefault(form, []).append(number)
    return electrodes
