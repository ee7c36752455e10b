"""One channel's settings. The offsets are those of cbPKT_CHANINFO in CereLink's header."""

import struct
from typing import NamedTuple, Self

from .framing import Layout
from .packets import RAW_GROUP, Scale, decode_text

# Bits of a channel's capabilities, and then of its options for spikes, input and output.
ANALOG_IN, ISOLATED, DIGITAL_IN, DIGITAL_OUT = 0x100, 0x4, 0x400, 0x800
EXTRACTING, _AUTO_THRESHOLD = 0x1, 0x400
_REFERENCED, _RAW = 0x30, 0x40
_MONITORED_UNITS, _TRACKING_TIMED_OR_TRIGGERED = 0x3F000000, 0xE0000

_PAYLOAD_BYTES = 664
_WITHOUT_HOOPS_BYTES = 500  # at least; a reply to a change of one setting may end there
_UNIT_BYTES = 32  # of each of the five units' ellipsoids, and of their hoops


class Detection(NamedTuple):
    """All that decides which spikes a unit's number stands for. Levels are in converter steps."""

    filter: int
    options: int
    threshold: int
    rejection: tuple[int, int]  # the highest and the lowest
    is_referenced: bool
    reference: int  # a channel
    ellipsoids: dict[int, tuple[int, ...]]  # by unit: its centre, three axes and an angle
    hoops: dict[int, list[tuple[int, ...]]]  # by unit: each hoop's sample, least and most

    @property
    def is_on(self) -> bool:
        return bool(self.options & EXTRACTING)

    @property
    def has_auto_threshold(self) -> bool:
        return bool(self.options & _AUTO_THRESHOLD)

    @property
    def units(self) -> list[int]:
        """Those that were drawn by hand. Units that the device finds by itself are not here."""
        return sorted({*self.ellipsoids, *self.hoops})

    def describe_change(self, before: Self) -> str:
        """What has become of the channel, in words that follow its name; "" if it is the same."""
        # An automatic threshold moves all the time, so a change in it is no new sorting.
        threshold = before.threshold if self.has_auto_threshold else self.threshold
        if self._replace(threshold=threshold) == before:
            return ""
        if not self.is_on:
            return "had its spike extraction turned off" if before.is_on else ""
        if (self.is_referenced, self.reference) != (before.is_referenced, before.reference):
            return "got a new reference"
        if self.rejection != before.rejection:
            return "got new rejection limits"
        if self.filter != before.filter:
            return "got a new filter"
        return "was sorted anew" if threshold == before.threshold else "got a new threshold"


class ChanInfo(NamedTuple):
    """One channel's settings, as far as we use them."""

    channel: int
    capabilities: int
    label: str
    scale: Scale  # as the user set it
    uv_per_step: float | None  # of the converter, if its unit is known
    is_serial: bool
    obeys_set_output: bool
    group: int
    is_raw: bool  # sampled in group 6, whatever `group` is
    detection: Detection
    filter: int  # of its samples in `group`

    @property
    def is_analog(self) -> bool:
        """An electrode or an analog input. Either can extract spikes."""
        return bool(self.capabilities & ANALOG_IN)

    @property
    def is_electrode(self) -> bool:
        return self.is_analog and bool(self.capabilities & ISOLATED)

    @property
    def is_digital_input(self) -> bool:
        return bool(self.capabilities & DIGITAL_IN) and not self.is_serial

    @property
    def is_sampled(self) -> bool:
        return bool(self.group) or self.is_raw

    @property
    def extracts_spikes(self) -> bool:
        return self.is_analog and self.detection.is_on

    def is_in_group(self, group: int) -> bool:
        """Whether it is sampled in this group, by its own settings."""
        return self.is_raw if group == RAW_GROUP else self.group == group

    @classmethod
    def decode(cls, payload: bytes, layout: Layout) -> Self:
        """Read it from a payload. Raise `struct.error` if that is too short."""
        if len(payload) < _WITHOUT_HOOPS_BYTES:
            raise struct.error
        if layout.has_old_channels:
            (monitored,) = struct.unpack_from("<I", payload, 268)
            payload = payload[:277] + bytes(3) + payload[277:]  # which 4.1 added
        else:
            (monitored,) = struct.unpack_from("<H", payload, 270)
        payload = payload.ljust(_PAYLOAD_BYTES, b"\0")
        channel, capabilities, input_caps, label = struct.unpack_from("<I12xI4xI140x16s", payload)
        *physical, unit = struct.unpack_from("<hhii4x8s", payload, 40)
        uv_per_unit = {"uV": 1, "mV": 1000}.get(decode_text(unit))
        *scale, output_options = struct.unpack_from("<hhii36xI", payload, 204)
        # An idle output has every unit ticked too, but of no channel.
        is_monitoring = output_options & _MONITORED_UNITS and monitored
        input_options, sample_filter, group = struct.unpack_from("<I4xII", payload, 284)
        return cls(
            channel,
            capabilities,
            decode_text(label),
            Scale(*scale),
            uv_per_step=uv_per_unit and uv_per_unit * Scale(*physical).per_step,
            is_serial=bool(input_caps & 0xFF),
            obeys_set_output=not (is_monitoring or output_options & _TRACKING_TIMED_OR_TRIGGERED),
            group=group,
            is_raw=bool(input_options & _RAW),
            detection=_decode_detection(payload, bool(input_options & _REFERENCED)),
            filter=sample_filter,
        )


def _decode_detection(payload: bytes, is_referenced: bool) -> Detection:
    spike_filter, options, threshold = struct.unpack_from("<I8xIi", payload, 308)
    highest, lowest, reference = struct.unpack_from("<hhI", payload, 336)
    ellipsoids, hoops = {}, {}
    for unit, offset in enumerate(range(0, 5 * _UNIT_BYTES, _UNIT_BYTES), start=1):
        *shape, is_valid = struct.unpack_from("<2x13hI", payload, 344 + offset)
        if is_valid:
            ellipsoids[unit] = tuple(shape)
        four = struct.iter_unpack("<Hhhh", payload[504 + offset :][:_UNIT_BYTES])
        if valid := [hoop[1:] for hoop in four if hoop[0]]:
            hoops[unit] = valid
    limits = highest, lowest
    return Detection(
        spike_filter, options, threshold, limits, is_referenced, reference, ellipsoids, hoops
    )
