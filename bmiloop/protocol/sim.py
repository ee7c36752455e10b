"""The table of a protocol that sets up the simulated cortex."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bmiloop.protocol.section import Positive, Section

Cells = Annotated[int, Field(ge=1, le=50_000)]
Strength = Annotated[float, Field(ge=0, le=1000)]
EpisodeMs = Annotated[int, Field(ge=1, le=60_000)]


class SimSettings(Section):
    """`[sim]`: the simulated cortex and how it learns. docs/design/simulation.md has each key.

    The model's symbols and defaults are those of Engelhard et al. (2019). In a name, `e` stands
    for the excitatory cells and `i` for the inhibitory ones.
    """

    n_e: Cells = 4800
    n_i: Cells = 1200
    k: Cells = 200
    tau_ms: Annotated[float, Field(ge=1, le=1000)] = 20.0
    j_ee: Strength = 0.0
    j_ei: Strength = 6.0
    j_ie: Strength = 0.5
    j_ii: Strength = 2.0
    i_e: Strength = 40.0
    i_i: Strength = 10.0

    linear_to_hz: Strength = 30.0
    max_hz: Strength = 200.0
    sigmoid_centre_hz: Strength = 100.0
    sigmoid_width_hz: Annotated[float, Field(ge=1, le=1000)] = 40.0

    drive: Strength = 2.5
    drive_ms: EpisodeMs = 300
    pause_min_ms: EpisodeMs = 500
    pause_max_ms: EpisodeMs = 2000
    drive_smoothing_ms: Annotated[float, Field(gt=0, le=1000)] = 20.0

    plasticity: bool = True
    learning_time_s: Annotated[float, Field(ge=0.01, le=1e6)] = 630.0
    mean_time_s: Annotated[float, Field(ge=0.01, le=1000)] = 10.0

    # Ours: the paper's model has no bound, no spikes and no arm.
    max_weight: Positive | None = None
    drive_at_rest: bool = True
    electrodes: Annotated[int, Field(ge=1, le=4096)] = 96
    refractory_ms: Annotated[float, Field(ge=1, le=100)] = 2.0
    tuning_hz: Strength = 30.0
    lapse_rate: Annotated[float, Field(ge=0, le=1)] = 0.12
    voltage: bool = False
    drift_start_s: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    drift_halving_s: Annotated[float, Field(ge=0.01, le=1e6)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("k", "n_e").require_order("k", "n_i")
        return self.require_order("pause_min_ms", "pause_max_ms")
