"""Falcon Output's messages, made by the `flatbuffers` package from the plugin's schema."""

import numpy as np

from support.needs import require

try:
    import flatbuffers
except ImportError:
    flatbuffers = None


def build(uv, sample_num, message_id, timestamp=0.0, stream="probe", sample_rate=30_000, **more):
    """One frame. `uv` is (channel, sample), and `more` may replace any other field."""
    require(flatbuffers, "flatbuffers")
    builder = flatbuffers.Builder(1024)
    samples = builder.CreateNumpyVector(np.float32(uv).ravel())
    codes = more.get("event_codes", np.zeros(uv.shape[1]))
    codes = 0 if codes is None else builder.CreateNumpyVector(np.uint16(codes))
    name = 0 if stream is None else builder.CreateString(stream)
    builder.StartObject(10)
    for slot, vector in enumerate([samples, codes, name]):
        builder.PrependUOffsetTRelativeSlot(slot, vector, 0)
    builder.PrependUint32Slot(3, more.get("n_channels", uv.shape[0]), 0)
    builder.PrependUint32Slot(4, uv.shape[1], 0)
    builder.PrependUint64Slot(5, sample_num, 0)
    builder.PrependFloat64Slot(6, timestamp, 0)
    builder.PrependUint64Slot(7, message_id, 0)
    builder.PrependUint32Slot(8, sample_rate, 0)
    builder.PrependUint32Slot(9, more.get("of_a_later_release", 0), 0)
    builder.Finish(builder.EndObject())
    return bytes(builder.Output())


def build_as_0_1(uv):
    require(flatbuffers, "flatbuffers")
    builder = flatbuffers.Builder(1024)
    samples = builder.CreateNumpyVector(np.float32(uv).ravel())
    builder.StartObject(6)
    builder.PrependUOffsetTRelativeSlot(0, samples, 0)
    builder.PrependUint32Slot(1, uv.shape[0], 0)
    builder.PrependUint32Slot(2, uv.shape[1], 0)
    builder.PrependUint64Slot(3, 640, 0)
    builder.PrependUint64Slot(4, 2, 0)
    builder.PrependUint32Slot(5, 30_000, 0)
    builder.Finish(builder.EndObject())
    return bytes(builder.Output())


def read(frame):
    """A frame's fields in the schema's order, as that package reads them."""
    require(flatbuffers, "flatbuffers")
    types = flatbuffers.number_types
    table = flatbuffers.table.Table(frame, int.from_bytes(frame[:4], "little"))
    scalars = [types.Uint32Flags] * 2 + [types.Uint64Flags, types.Float64Flags]
    scalars += [types.Uint64Flags, types.Uint32Flags]
    for slot, flags in enumerate(scalars, start=3):
        place = table.Offset(4 + 2 * slot)
        assert not place or (table.Pos + place) % flags.bytewidth == 0, "it must be aligned"
    return (
        table.GetVectorAsNumpy(types.Float32Flags, table.Offset(4)).tolist(),
        table.GetVectorAsNumpy(types.Uint16Flags, table.Offset(6)).tolist(),
        table.String(table.Pos + table.Offset(8)).decode(),
        *(table.GetSlot(4 + 2 * slot, 0, flags) for slot, flags in enumerate(scalars, start=3)),
    )
