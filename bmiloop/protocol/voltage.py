"""The tables of a protocol that are for sources of raw voltage."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bmiloop.protocol.section import Positive, Section


class DetectSettings(Section):
    """`[detect]`: how spikes are found in voltage.

    A spike is a trough of the filtered voltage that lies below its channel's threshold. Thresholds
    are fixed once the noise has been measured.
    """

    low_hz: Annotated[float, Field(ge=100, le=2000)] = 300.0
    """The lower edge of the band. Each edge is a second-order Butterworth filter, which runs
    forwards only.
    """
    high_hz: Annotated[float, Field(ge=1000, le=20_000)] = 6000.0
    """The upper edge of the band. It is held below 45% of the sampling rate."""
    reference: Literal["auto", "average", "median", "none"] = "auto"
    """What is subtracted at each instant: the `"average"` or the `"median"` of all good channels,
    or nothing. `"auto"` takes the average from 16 channels up, and nothing with fewer. The median
    suits a few dozen channels with large spikes, and is several times slower.
    """
    threshold_sd: Annotated[float, Field(ge=2, le=100)] = 5.0
    """How far below zero the threshold is, in standard deviations of the channel's noise."""
    noise_s: Annotated[float, Field(ge=0.025, le=10)] = 1.0
    """The noise is measured for this long at the start, as the median size of the voltage divided
    by 0.6745 (Quiroga et al. 2004).
    """
    dead_ms: Annotated[float, Field(ge=0.2, le=100)] = 1.6
    """After a crossing, the channel gives no other for this long. With less than the default, the
    filter's undershoot after a large spike counts as a second one.
    """
    artefact_share: Annotated[float, Field(gt=0, le=1)] = 0.4
    """If more than this share of the channels, and at least 16, are beyond their thresholds at
    once, it is an artefact. 1 turns this off.
    """
    artefact_sd: Annotated[float, Field(ge=2, le=1000)] | None = None
    """If this is above `threshold_sd`, those channels must be beyond this many standard deviations
    instead. Give 20 if a large neuron on a small, dense probe is taken for an artefact.
    """
    blank_ms: Annotated[float, Field(ge=0, le=1000)] = 5.0
    """No spike is given until this long after an artefact."""
    templates: Annotated[str, Field(min_length=1)] | None = None
    """A file from `bmiloop templates`, by which spikes are sorted. Without one, each channel's
    crossings are one unsorted unit, such as `ch71#0`.
    """

    @field_validator("reference", mode="before")
    @classmethod
    def _take_none_for_the_word(cls, given: Any) -> Any:
        """`--set` reads the word none as no value, but here it is one of the choices."""
        return "none" if given is None else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self.require_order("low_hz", "high_hz")


class RawSettings(Section):
    """`[raw]`: the layout of a flat binary file of voltage, which has no header to give it.

    If a `params.py` of Kilosort or Phy names the file, it gives what you leave out.
    """

    channels: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """How many channels there are."""
    rate_hz: Positive | None = None
    """The sampling rate. `--sample-rate` says the same."""
    dtype: Literal["int16", "uint16", "float32"] = "int16"
    """The type of a sample. All are little-endian, and `"uint16"` has its zero at 32,768."""
    uv_per_count: Positive = 1.0
    """The scale. Thresholds follow the noise, but waveforms and templates are in microvolts."""
    extra_columns: Annotated[int, Field(ge=0, le=1000)] = 0
    """How many columns after the channels are not voltage, such as a sync word."""
    header_bytes: Annotated[int, Field(ge=0)] = 0
    """How many bytes to skip at the start of the file."""


class VoltageSettings(Section):
    """Both tables alone, for the commands that read a file of voltage and have no protocol."""

    detect: DetectSettings = DetectSettings()
    raw: RawSettings = RawSettings()
