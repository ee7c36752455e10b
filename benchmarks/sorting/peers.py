"""The same jobs by other libraries. Each `start_` gives a function that takes the next chunk."""

import numpy as np
from ezmsg.event.peak import ThresholdCrossingTransformer
from ezmsg.sigproc.affinetransform import CommonRereferenceTransformer
from ezmsg.sigproc.butterworthfilter import ButterworthFilterTransformer
from ezmsg.util.messages.axisarray import AxisArray
from scipy import signal
from spikeinterface.core import ChannelSparsity, NumpyRecording, Templates
from spikeinterface.sortingcomponents.matching import find_spikes_from_templates

from sorting.ground_truth import RATE_HZ, UV_PER_COUNT, make_probe

THRESHOLD_COUNTS = -20
OUR_FILTER = np.vstack(
    [
        signal.butter(2, 300, "highpass", fs=RATE_HZ, output="sos"),
        signal.butter(2, 6000, "lowpass", fs=RATE_HZ, output="sos"),
    ]
)
BRAND_FILTER = signal.butter(4, [250, 5000], "bandpass", fs=RATE_HZ, output="sos")


def start_scipy(n_channels, sos=OUR_FILTER):
    """BRAND's steps in float32: common average, filter and crossings, with no backward pass."""
    sos, state = sos.astype(np.float32), np.zeros((len(sos), n_channels, 2), np.float32)

    def take(counts):
        nonlocal state
        voltage = counts.T.astype(np.float32, order="C")
        voltage -= voltage.mean(axis=0)
        filtered, state = signal.sosfilt(sos, voltage, zi=state)
        below = filtered < THRESHOLD_COUNTS
        return np.flatnonzero(below[:, 1:] > below[:, :-1])

    return take


def start_ezmsg(n_channels):
    steps = [
        CommonRereferenceTransformer(mode="mean", axis="ch"),
        ButterworthFilterTransformer(order=2, cuton=300, cutoff=6000, coef_type="sos"),
        ThresholdCrossingTransformer(threshold=THRESHOLD_COUNTS),
    ]
    n_taken = 0

    def take(counts):
        nonlocal n_taken
        axes = {"time": AxisArray.TimeAxis(fs=RATE_HZ, offset=n_taken / RATE_HZ)}
        message = AxisArray(
            counts.astype(np.float32), ["time", "ch"], axes, key="probe", stream_dim="time"
        )
        n_taken += len(counts)
        for step in steps:
            message = step(message)
        return message

    return take


def prepare_spikeinterface(baseline_counts, true_trains, test_counts):
    """A function that matches the test by one of its methods, and gives each unit's samples.

    Its matchers take filtered voltage, so the filter is outside of what is timed. It is the
    zero-phase one that they are made for.
    """
    probe, before, after = make_probe(test_counts.shape[1]), 30, 60

    def filtered(counts):
        uv = (counts - counts.mean(axis=1, keepdims=True)).astype(np.float32) * UV_PER_COUNT
        return np.ascontiguousarray(signal.sosfiltfilt(OUR_FILTER.astype(np.float32), uv, axis=0))

    baseline_uv = filtered(baseline_counts)
    noise_uv = np.median(np.abs(baseline_uv[:RATE_HZ]), axis=0) / 0.6745
    inside = {
        name: t[(t > before) & (t < len(baseline_uv) - after)] for name, t in true_trains.items()
    }
    means = np.array(
        [
            np.mean([baseline_uv[t - before : t + after] for t in train], 0)
            for train in inside.values()
        ]
    )
    # As in ours, a unit that is lost in the noise gets no template.
    is_seen = (means / noise_uv).min(axis=(1, 2)) < -3
    names, means = np.array(list(inside))[is_seen], means[is_seen]
    positions = probe.contact_positions
    main = positions[means.min(axis=1).argmin(axis=1)]
    mask = np.linalg.norm(positions - main[:, None], axis=2) < 100
    recording = NumpyRecording(filtered(test_counts), RATE_HZ)
    recording.set_probe(probe)
    templates = Templates(
        means, RATE_HZ, before, is_in_uV=False, probe=probe, channel_ids=recording.channel_ids
    )
    templates = templates.to_sparse(
        ChannelSparsity(mask, templates.unit_ids, recording.channel_ids)
    )

    def match(method, chunk):
        spikes = find_spikes_from_templates(
            recording,
            templates,
            method,
            {"noise_levels": noise_uv},
            job_kwargs={"n_jobs": 1, "chunk_size": chunk, "progress_bar": False},
        )
        sample, unit = spikes["sample_index"], spikes["cluster_index"]
        return {str(name): np.sort(sample[unit == index]) for index, name in enumerate(names)}

    return match
