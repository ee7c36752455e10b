"""Would rates alone bring a rest as near to the task? Figure 8D-F."""

from matplotlib.figure import Figure

from bmiloop.report.dictionary.panels import draw_against_null
from bmiloop.report.page import Report, format_p
from bmiloop.results.dictionary.raster import RasterModels


def describe_models(found: RasterModels) -> str:
    """Say which of the rests are nearer to the task than their rates explain."""
    before, _, after = found.roles
    if not found.epochs[after].beats_rates:
        verdict = f"Rates alone can account for how near {after} is to the task"
    elif found.epochs[before].beats_rates:
        verdict = f"Both {before} and {after} are nearer to the task than their rates explain"
    else:
        verdict = f"Only {after} is nearer to the task than its rates explain"
    return f"{verdict} (raster model of {after}, {format_p(found.epochs[after].p)})."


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
    verdict = describe_models(found)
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
            [label, name, *fit, model.models]
            for label, model in found.epochs.items()
            for name, fit in (("all", model.all_words), ("co-activations", model.coactive))
        ),
    )
