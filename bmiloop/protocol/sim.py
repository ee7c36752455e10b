"""The table of a protocol that sets up the simulated cortex."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from bmiloop.protocol.section import Positive, Section, Share

Cells = Annotated[int, Field(ge=1, le=50_000)]
Strength = Annotated[float, Field(ge=0, le=1000)]
EpisodeMs = Annotated[int, Field(ge=1, le=60_000)]


class SimSettings(Section):
    """`[sim]`: the simulated cortex and how it learns.

    The symbols and defaults up to `mean_time_s` are those of Engelhard et al. (2019). The later
    keys are ours, since the paper's model has no bound on its weights, no spikes and no arm.
    """

    n_e: Cells = 4800
    """The number of excitatory cells."""
    n_i: Cells = 1200
    """The number of inhibitory cells."""
    k: Cells = 200
    """K, the mean number of inputs that a cell gets from each population. It cannot be above `n_e`
    or `n_i`.
    """
    tau_ms: Annotated[float, Field(ge=1, le=1000)] = 20.0
    """The time constant of each cell."""
    j_ee: Strength = 0.0
    """The strength from excitatory onto excitatory cells. Each synapse has its strength divided by
    the square root of K.
    """
    j_ei: Strength = 6.0
    """The strength from inhibitory onto excitatory cells."""
    j_ie: Strength = 0.5
    """The strength from excitatory onto inhibitory cells."""
    j_ii: Strength = 2.0
    """The strength from inhibitory onto inhibitory cells."""
    i_e: Strength = 40.0
    """The steady input to each excitatory cell, which is multiplied by the square root of K."""
    i_i: Strength = 10.0
    """The same for each inhibitory cell."""

    linear_to_hz: Strength = 30.0
    """A cell's rate equals its input from 0 up to this, and follows a sigmoid above it."""
    max_hz: Strength = 200.0
    """The rate at which the sigmoid levels off."""
    sigmoid_centre_hz: Strength = 100.0
    """The input at which the sigmoid is half way up."""
    sigmoid_width_hz: Annotated[float, Field(ge=1, le=1000)] = 40.0
    """The range of input over which the sigmoid rises. A larger one makes it shallower."""

    drive: Strength = 2.5
    """The height of the volitional drive `nu`, which stands for the animal's attempts to earn a
    reward. It reaches each excitatory cell through the weight `w`, which learns.
    """
    drive_ms: EpisodeMs = 300
    """How long each episode of the drive lasts."""
    pause_min_ms: EpisodeMs = 500
    """The pause between episodes lasts a random time, from this to `pause_max_ms`."""
    pause_max_ms: EpisodeMs = 2000
    """The longest pause between episodes."""
    drive_smoothing_ms: Annotated[float, Field(gt=0, le=1000)] = 20.0
    """The standard deviation of the Gaussian that smooths the edges of an episode."""

    plasticity: bool = True
    """Whether the cortex learns. Give `false` for a control."""
    learning_time_s: Annotated[float, Field(ge=0.01, le=1e6)] = 630.0
    """At each reward, `w` grows by the cell's rate less its mean rate, divided by this. So a
    smaller value learns faster.
    """
    mean_time_s: Annotated[float, Field(ge=0.01, le=1000)] = 10.0
    """The time constant of that mean rate."""

    max_weight: Positive | None = None
    """A bound on the size of `w`. Fast learning runs away without one."""
    drive_at_rest: bool = True
    """If this is `false`, the volitional drive stops in rest blocks."""
    electrodes: Annotated[int, Field(ge=1, le=4096)] = 96
    """The number of electrodes. Each has one or two sorted units, drawn from the excitatory cells
    that fire, and unsorted events. A tenth also have noise.
    """
    refractory_ms: Annotated[float, Field(ge=1, le=100)] = 2.0
    """The dead time after each spike. Spikes are otherwise Poisson, on a 30 kHz clock."""
    tuning_hz: Strength = 30.0
    """In movement blocks, each excitatory cell gets input from the hand's velocity and grip, 100 ms
    ahead. This is the standard deviation of those weights.
    """
    lapse_rate: Share = 0.12
    """The share of reaches in which the arm starts early, lets go, falls short or drifts off."""
    voltage: bool = False
    """Give voltage at 30 kHz, which goes through detection. With no templates all units are
    unsorted, so name a target such as `ch5#0`.
    """
    drift_start_s: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    """When the drift begins, from the start of the source."""
    drift_halving_s: Annotated[float, Field(ge=0.01, le=1e6)] | None = None
    """Every unit's amplitude halves in this time, and its shape widens. Without `voltage` that
    changes only the waveforms. With it, a unit is lost as it sinks below the threshold.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_order("k", "n_e").require_order("k", "n_i")
        return self.require_order("pause_min_ms", "pause_max_ms")
