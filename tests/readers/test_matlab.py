import numpy as np
import pytest

from bmiloop.errors import InputError
from bmiloop.readers import limits, read_recording
from bmiloop.session.arrays import spike_trains
from support.formats.matlab import save_mat

RNG = np.random.default_rng(0)
A, B, C = (np.unique(RNG.integers(1, 60_000, count)) / 1000 for count in (30, 40, 50))
TIMES, CLUSTERS = np.r_[A, B], np.repeat([7, 9], [len(A), len(B)])
EMPTY = np.zeros((0, 0))


@pytest.fixture(params=[5, 7.3])
def read(request, tmp_path):
    def read(variables, name="a.mat", **options):
        return read_recording(save_mat(tmp_path / name, request.param, **variables), **options)

    return read


def seconds(recording):
    return {name: (ns / 1e9).tolist() for name, ns in spike_trains(recording).items()}


LAYOUTS = {
    "a cell": ({"data": [A, EMPTY, B[:, None]], "fs": 1000.0}, {"1": A, "3": B}),
    "cells by tetrode": ({"tt": [[A], EMPTY, [EMPTY, B]]}, {"1": A, "3_2": B}),
    "a struct array": (
        {"neurons": ({"name": "x", "spikeTimes": A}, {"name": "y", "spikeTimes": B})},
        {"x": A, "y": B},
    ),
    "structs by tetrode": (
        {"tetrodes": ({"units": ({"ts": A}, {"ts": B})}, {"units": ({"ts": C}, {"ts": EMPTY})})},
        {"1_1": A, "1_2": B, "2_1": C},
    ),
    "a field for each": ({"units": {"left": A, "right": B, "fs": 1.0}}, {"left": A, "right": B}),
    "NeuroExplorer's export": (
        {"sig001a": A, "sig002a": B, "sig001a_wf_ts": A, "Event001": C, "AllFile": np.r_[0.0, 60]},
        {"sig001a": A, "sig002a": B},
    ),
    "FieldTrip": ({"spike": {"label": ["p", "q"], "timestamp": [A, B]}}, {"p": A, "q": B}),
    "deep in a struct": ({"day": {"ephys": {"spikes": [A, B]}, "rat": "R1"}}, {"1": A, "2": B}),
    "times and clusters": ({"spike_times": TIMES, "spike_clusters": CLUSTERS}, {"7": A, "9": B}),
    "two columns": ({"spikes": np.c_[CLUSTERS, TIMES]}, {"7": A, "9": B}),
    "wave_clus": ({"cluster_class": np.c_[CLUSTERS, TIMES * 1000]}, {"7": A, "9": B}),
    "channel and unit": (
        {"Spikes": {"TimeStamp": TIMES, "Electrode": CLUSTERS, "Unit": np.ones(len(TIMES))}},
        {"ch7#1": A, "ch9#1": B},
    ),
    "a struct for each": ({"units": {"p": {"times": A}, "q": {"times": B}}}, {"p": A, "q": B}),
    "templates": ({"spikeTimes": TIMES, "spikeTemplates": CLUSTERS}, {"7": A, "9": B}),
    "clusters by shank": (
        {"sp": {"st": TIMES, "clu": np.ones(len(TIMES)), "shank": CLUSTERS}},
        {"shank7_1": A, "shank9_1": B},
    ),
    "Offline Sorter's matrix": (
        {"spikes": np.c_[CLUSTERS, np.ones(len(TIMES)), TIMES]},
        {"ch7#1": A, "ch9#1": B},
    ),
    "padded cells": ({"spikes": [np.r_[A, [0] * 99], np.r_[B, -1, -1]]}, {"1": A, "2": B}),
    "padded columns": (
        {"spikes": np.c_[np.r_[A, [np.nan] * (len(B) - len(A))], B]},
        {"1": A, "2": B},
    ),
    "milliseconds by name": ({"spike_times_ms": [A * 1000, B * 1000]}, {"1": A, "2": B}),
    "samples with their rate": ({"spikes": {"ts": [(A * 2e4).round()], "sr": 2e4}}, {"1": A}),
    "in a workspace": (
        {"spikes": [A, B], "t": np.arange(600) / 10, "reward_times": C, "unit_list": np.r_[1:30]},
        {"1": A, "2": B},
    ),
}


@pytest.mark.parametrize(("variables", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_spikes_as_labs_keep_them(read, variables, expected):
    recording = read(variables)
    assert seconds(recording) == {name: times.tolist() for name, times in expected.items()}
    assert recording.warnings == ()


def test_an_ambiguous_file_lists_its_variables_and_select_chooses(read):
    variables = {"before": [A, B], "after": {"times": [C]}}
    with pytest.raises(
        InputError, match=r"before \(70 times in 2 trains\), after.times .* --select"
    ):
        read(variables)
    assert seconds(read(variables, select="after")) == {"1": C.tolist()}
    assert list(seconds(read(variables, select="bef*,after"))) == [
        "before/1",
        "before/2",
        "times/1",
    ]
    with pytest.raises(InputError, match=r"no variable during .* after.times, before"):
        read(variables, select="during")


def test_days_are_not_joined(read):
    days = {"days": ({"spikes": [A, B]}, {"spikes": [C]})}
    for select in (None, "days"):
        with pytest.raises(InputError, match=r"days\(1\).spikes .* days\(2\).spikes"):
            read(days, select=select)
    assert seconds(read(days, select="days(2)")) == {"1": C.tolist()}


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"spikes": RNG.poisson(0.2, (5, 900)), "note": "x"}, r"It has: note .* spikes \(5x900\)"),
        ({"spikes": [RNG.poisson(0.2, 900)]}, "no variable that looks like"),
        ({"spikes": {"t": np.arange(900) / 50, "counts": np.ones((900, 3))}}, "no variable"),
        (
            {"spikes": {"times": TIMES, "unit": CLUSTERS * 0, "trial": CLUSTERS}},
            "restart with each",
        ),
        ({"spikesByTrial": [A, B]}, "trial by trial"),
        ({"spike": {"time": [A, B], "trial": [A * 0, B * 0]}}, "trial by trial"),
        ({"spikes": [np.r_[np.arange(1, 30), [2**31 - 1] * 5].astype("i4")]}, "overflowed"),
        ({"spikes": [(A + 1.7e9).astype("f4")]}, "no variable|double precision"),
    ],
    ids=[
        "raster",
        "binned",
        "axis",
        "a trial for each",
        "trials",
        "FieldTrip's trials",
        "saturated",
        "single",
    ],
)
def test_what_is_not_spike_times_on_one_clock_is_refused(read, variables, message):
    with pytest.raises(InputError, match=message):
        read(variables)


@pytest.mark.parametrize("trial_s", [0, 10], ids=["each from zero", "on one clock"])
def test_cells_by_unit_and_trial_give_a_warning(read, trial_s):
    cells = [[times / 30 + trial_s * trial for trial in range(5)] for times in (A, B)]
    assert "If they are trials" in read({"spikes": cells}).warnings[-1]


def test_samples_need_their_rate(read):
    samples = {"spikes": [(A * 1000).round()]}
    assert "whole numbers of seconds" in read(samples).warnings[0]
    assert seconds(read(samples, sample_rate_hz=1000)) == seconds(read(samples, time_unit="ms"))
    with pytest.raises(InputError, match="Give --sample-rate HZ"):
        read(samples, time_unit="samples")


def test_the_labels_of_loadksdir_and_of_cell_explorer(read, tmp_path):
    sp = {"st": TIMES, "clu": CLUSTERS, "cids": np.r_[7.0, 9], "cgs": np.r_[0.0, 2]}
    assert [unit.kind for unit in read({"sp": sp}).units] == ["noise", "sorted"]
    save_mat(tmp_path / "a.cell_metrics.cellinfo.mat", 5, cell_metrics={"tags": {"Bad": 12.0}})
    recording = read({"spikes": {"times": [A, B], "UID": np.r_[11, 12]}}, "a.spikes.cellinfo.mat")
    assert [unit.kind for unit in recording.units] == ["sorted", "noise"]


def test_a_unit_of_one_epoch_is_not_silent_in_the_other(read):
    epochs = [
        [{"time": A, "timerange": np.r_[0, 60.0]}],
        [{"time": B + 60, "timerange": np.r_[60, 120.0]}],
    ]
    unobserved = read({"spikes": epochs}).unobserved
    assert [round(spans[0, 0] / 1e9) for spans in unobserved.values()] == [60, 0]


def test_a_variable_that_is_too_large_does_not_keep_the_spikes_from_being_read(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES_IN_MEMORY", 10_000)
    recording = read({"spikes": [A], "voltage": np.zeros(10_000)})
    assert "voltage was not read" in recording.notes[0]
    with pytest.raises(InputError, match="larger than the limit"):
        read({"spikes": [np.arange(10_000.0)]})


def test_clusters_under_an_unknown_name_are_not_pooled_in_silence(read):
    recording = read({"spikes": {"times": TIMES, "which": CLUSTERS}})
    assert "If which gives each spike's unit" in recording.warnings[0]
