"""Would rates alone bring a rest as near to the task? Figure 8D-F."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.dictionary.distance import bootstrap_distances, hellinger
from bmiloop.analysis.dictionary.surrogates import raster_models
from bmiloop.analysis.dictionary.words import active_units
from bmiloop.analysis.resampling import share_as_large
from bmiloop.arrays import Int64s
from bmiloop.report.dictionary.study import Study
from bmiloop.report.dictionary.trace import draw_against_null
from bmiloop.report.page import Report, format_p

_MOST_SPIKES = 1e8  # over all models of an epoch: a few seconds' work


def compare_models(study: Study, report: Report) -> None:
    before, task, after = study.roles()
    if not all(study.counts(label)[study.coactive].any() for label in (before, after)):
        raise NotEnoughData("a rest has no co-activations, so its raster model is the rest itself.")
    figure = Figure((9, 3))
    panels = figure.subplots(1, 2)
    found = {
        label: _model(study, label, task, axes)
        for label, axes in zip((before, after), panels, strict=True)
    }
    report.results["raster_model"] = found
    panels[0].legend()
    if not found[after]["p"] < 0.05:
        verdict = f"Rates alone can account for how near {after} is to the task"
    elif found[before]["p"] < 0.05:
        verdict = f"Both {before} and {after} are nearer to the task than their rates explain"
    else:
        verdict = f"Only {after} is nearer to the task than its rates explain"
    verdict += f" (raster model of {after}, {format_p(found[after]['p'])})."
    report.answer.insert(3, verdict)
    report.say(
        f"{verdict} The model keeps each unit's count and each bin's, and loses which units fire "
        "together. Data to the left of their models share more than rates with the task. If that "
        "is so beforehand too, it need not come from learning."
    )
    report.figure(
        "raster_model", figure, "Distances to the task from each epoch, and from its raster models."
    )
    report.say("Each epoch's Hellinger distance from its own models, and the paper's baseline:")
    report.table(
        "raster_model",
        ["epoch", "words", "to its models", "bootstrap", "models"],
        (
            [label, name, *part[key].values(), part["models"]]
            for label, part in found.items()
            for key, name in (("all_words", "all"), ("coactive", "co-activations"))
        ),
    )


def _model(study: Study, label: str, task: str, axes: Axes) -> dict[str, Any]:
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
    p = share_as_large(-distance - 1e-12, -to_task)  # a tie counts, however it was rounded
    draw_against_null(axes, distance, to_task, "Models")
    axes.set(xlabel=f"Distance to {task} (Hellinger)", title=f"{label}: {format_p(p)}")
    found = {"to_task": distance, "models_to_task": to_task.mean(), "p": p, "models": n}
    for key, counts, values in (("all_words", own, to_own), ("coactive", together, to_together)):
        baseline = bootstrap_distances(counts, hellinger, min(n, study.repeats(0.1)), study.rng)
        found[key] = {"to_models": values.mean(), "bootstrap": baseline.mean()}
    return found


def _from_model(tallied: Int64s, n_words: int, other: Int64s) -> float:
    """A model's words that the data never have can share one cell."""
    return hellinger(np.append(tallied, n_words - tallied.sum()), np.append(other, 0))
