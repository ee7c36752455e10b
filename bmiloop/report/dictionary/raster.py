"""Would rates alone bring a rest as near to the task? Figure 8D-F."""

from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import draw_against_null
from bmiloop.report.page import Report, format_p
from bmiloop.results.dictionary.raster import RasterModels


def show_models(report: Report, found: RasterModels) -> None:
    """Draw each rest's distance to the task against those of its models."""
    figure = Figure((9, 3))
    panels = figure.subplots(1, 2)
    for axes, (label, model) in zip(panels, found.epochs.items(), strict=True):
        draw_against_null(axes, model.to_task, model.null, "Models")
        axes.set(
            xlabel=f"Distance to {found.roles.task} (Hellinger)",
            title=f"{label}: {format_p(model.p)}",
        )
    panels[0].legend()
    report.say(
        "The paper's raster model keeps each unit's count and each bin's, and loses which units "
        "fire together. Data to the left of their models share more than rates with the task. "
        "Units that always fired together do that too, so it is no evidence of a trace."
    )
    report.figure(
        "raster_model",
        figure,
        "Distances to the task from A: the earlier epoch and B: the later, and from their models.",
    )
    report.say("Each epoch's Hellinger distance from its own models, and the paper's baseline:")
    report.table(
        "raster_model",
        {
            "epoch": "Epoch",
            "words": "Words",
            "to its models": "Distance to its models",
            "bootstrap": "Between its resamples",
            "models": "Models",
        },
        (
            [label, name, *fit, model.models]
            for label, model in found.epochs.items()
            for name, fit in (("all", model.all_words), ("co-activations", model.coactive))
        ),
    )
