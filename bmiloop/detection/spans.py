"""The stretches of time that detection and matching work with, in samples."""

from typing import NamedTuple, Self

from bmiloop.protocol.voltage import DetectSettings

_LEAST_AFTER = 16  # a shorter run of equal samples can be chance, and is no flat channel


class Spans(NamedTuple):
    """Each is a number of samples. A spike's time is that of its trough."""

    before: int  # a waveform begins so long before the trough
    after: int  # and ends so long after it
    lead: int  # a template begins so long before the trough
    tail: int  # and ends so long after it, when the filter has rung out
    reach: int  # a trough is the lowest point within this on either side
    revision: int  # a match can be changed for so long, as an overlapping spike comes into view
    dead: int  # after a crossing, its channel gives no other for so long
    blank: int  # after an artefact, no channel gives a spike for so long
    settle: int  # the filter has forgotten a step by then
    ring: int  # how many filtered samples are kept: a power of two

    @classmethod
    def at(cls, rate_hz: float, settings: DetectSettings) -> Self:
        """The spans at this sampling rate."""

        def samples(ms: float) -> int:
            return round(ms * rate_hz / 1000)

        return cls(
            before=samples(0.5),
            after=max(samples(1), _LEAST_AFTER),
            lead=samples(1),
            tail=samples(3),
            reach=samples(0.2),
            revision=samples(0.7),
            dead=samples(settings.dead_ms),
            blank=samples(settings.blank_ms),
            settle=samples(3000 / settings.low_hz),
            ring=1 << max(samples(4), 63).bit_length(),  # small, to stay in the processor's cache
        )
