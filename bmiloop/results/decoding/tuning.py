"""A feature's tuning curves and quality scores: the paper's Figures 3C and 4."""

from dataclasses import dataclass

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.decoding.kinematics import equal_bins
from bmiloop.analysis.decoding.tuning import SENSITIVE, joint_labels, quality, tuning_curves
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.decoding.windows import Windows


@dataclass(frozen=True)
class Tuning:
    """Each unit's tuning to a feature. Every dict is by term: position, speed, acceleration."""

    labels: dict[str, Int64s]  # each window's bin; also for "joint", which is position with speed
    curves_hz: dict[str, Float64s]  # (bin, unit)
    bin_medians: dict[str, Float64s]
    quality: dict[str, Float64s]  # each unit's Q; also for "joint"
    median_quality: dict[str, float]

    def count_sensitive(self, *terms: str) -> int:
        """Count the units whose Q passes the paper's criterion for all of these terms."""
        return int(np.all([self.quality[term] > SENSITIVE for term in terms], axis=0).sum())


def measure_tuning(windows: Windows) -> Tuning:
    """Find each unit's mean rate in equally occupied bins, and how well those means predict it."""
    labels = {"position": equal_bins(windows.kinematics.position)}
    for term in ("speed", "acceleration"):
        try:
            labels[term] = equal_bins(getattr(windows.kinematics, term))
        except NotEnoughData:  # it is constant, so it gets a single bin and predicts nothing
            labels[term] = np.zeros_like(labels["position"])
    rates_hz = windows.rates_hz()
    curves_hz = {term: tuning_curves(rates_hz, each) for term, each in labels.items()}
    medians = {t: bin_medians(getattr(windows.kinematics, t), each) for t, each in labels.items()}
    labels["joint"] = joint_labels(labels["position"], labels["speed"])
    scores = {term: quality(rates_hz, each) for term, each in labels.items()}
    median_scores = {term: float(np.median(each)) for term, each in scores.items()}
    return Tuning(labels, curves_hz, medians, scores, median_scores)


def bin_medians(values: Float64s, labels: Int64s) -> Float64s:
    """Give the median of the values in each bin."""
    return np.array([np.median(values[labels == label]) for label in range(labels.max() + 1)])
