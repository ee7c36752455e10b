"""Would rates alone bring a rest as near to the task? Figure 8D-F.

A raster model is an epoch shuffled so that each unit keeps its number of spikes, and each bin its
number of active units. Only which units fire together is lost.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.distance import bootstrap_distances, hellinger
from bmiloop.analysis.dictionary.surrogates import raster_models
from bmiloop.analysis.dictionary.words import active_units
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Float64s, Int64s
from bmiloop.results.dictionary.study import Roles, Study
from bmiloop.results.numbers import Detail

_MOST_SPIKES = 1e8  # over all models of an epoch: a few seconds' work


class ModelFit(NamedTuple):
    """An epoch's mean Hellinger distance from its own models, and from resamples of itself."""

    to_models: float
    bootstrap: float


@dataclass(frozen=True)
class RasterModel:
    """One epoch beside its raster models. All distances are Hellinger's."""

    to_task: float
    models_to_task: float  # their mean
    p: float  # the share of the models that are as near to the task
    models: int  # how many were made
    all_words: ModelFit
    coactive: ModelFit  # counting only the words in which two or more units fire
    null: Detail[Float64s]  # each model's distance to the task


@dataclass(frozen=True)
class RasterModels:
    """The models of the epochs before and after the task."""

    roles: Roles
    epochs: dict[str, RasterModel]


def compare_models(study: Study) -> RasterModels:
    """Set each rest's distance to the task against the distances of its raster models."""
    before, task, after = roles = study.roles()
    if not all(study.counts(label)[study.coactive].any() for label in (before, after)):
        raise NotEnoughData("a rest has no co-activations, so its raster model is the rest itself.")
    return RasterModels(roles, {label: _model(study, label, task) for label in (before, after)})


def _model(study: Study, label: str, task: str) -> RasterModel:
    words, own, in_task = study.words(label), study.counts(label), study.counts(task)
    together = own[study.coactive]
    n = study.repeats(1, _MOST_SPIKES / active_units(words).sum())
    rows = []
    for model in raster_models(words, n, study.rng):
        counts = study.dictionary.tally(model)
        rows.append(
            (
                _from_model(counts, len(words), in_task),
                _from_model(counts, len(words), own),
                _from_model(counts[study.coactive], int(together.sum()), together),
            )
        )
    to_task, to_own, to_together = np.transpose(rows)
    distance = hellinger(own, in_task)

    def fit(counts: Int64s, to_models: Float64s) -> ModelFit:
        baseline = bootstrap_distances(counts, hellinger, min(n, study.repeats(0.1)), study.rng)
        return ModelFit(to_models.mean(), baseline.mean())

    return RasterModel(
        to_task=distance,
        models_to_task=to_task.mean(),
        p=share_as_large(-distance - 1e-12, -to_task),  # the margin makes a rounded tie count
        models=n,
        all_words=fit(own, to_own),
        coactive=fit(together, to_together),
        null=to_task,
    )


def _from_model(tallied: Int64s, n_words: int, other: Int64s) -> float:
    """Give a model's distance from some counts. Its words that the data lack share one cell."""
    return hellinger(np.append(tallied, n_words - tallied.sum()), np.append(other, 0))
