"""The sentences of the answer. Each finding comes from the claims, and numbers only support it."""

import numpy as np

from bmiloop.report.page import format_count, format_p
from bmiloop.results.decoding.claims import by_name
from bmiloop.results.decoding.groups import GroupComparison
from bmiloop.results.decoding.population import FEWEST_FOR_A_MINORITY, Population
from bmiloop.results.decoding.repeatability import N_STRETCHES
from bmiloop.results.numbers import Claims


def headline(claims: Claims) -> str:
    """Say which variables are decoded, and whether by a minority of the units."""
    verdicts = by_name(claims, "decoded")
    whole = f"the {len(verdicts)} variables"
    if claims["decoded"] is None:
        untold = [name for name, verdict in verdicts.items() if verdict is None]
        return f"Cannot tell whether {_listed(untold, whole)} can be decoded."
    if not claims["decoded"]:
        return "Nothing is decoded better than by chance."
    decoded = [name for name, verdict in verdicts.items() if verdict]
    text = f"Decoding beats chance for {_listed(decoded, whole)}"
    if claims["minority"] is None:
        return f"{text}."
    if not claims["minority"]:
        return f"{text}, but no minority of units is shown to do most of the work."
    few = [name for name in decoded if claims[f"minority:{name}"]]
    which = "" if few == decoded else f" for {_listed(few, 'them')}"
    return f"{text}, and a minority of units does most of the work{which}."


def describe_variable(claims: Claims, found: Population, where: str) -> str:
    """Say whether one variable is decoded, how well, and by which units."""
    name = found.variable.name
    accuracy = f"accuracy is {found.accuracy:.3f} from {format_count(len(found.units), 'unit')}"
    if claims[f"decoded:{name}"] is None:
        return (
            f"Cannot tell whether {name} is decoded {where}: it changes too slowly to be told from "
            f"drift. The paper's {accuracy}, but drifting rates could give that. Repeat the "
            f"behaviour, so that it crosses its range {N_STRETCHES} times or more in one session."
        )
    accuracy += f", against {found.chance.mean:.3f} by chance ({format_p(found.chance.p)})"
    tuning_p = format_p(found.tuning_p)
    if not claims[f"tuned:{name}"]:
        return (
            f"{name} is not shown to be decoded {where}: no tuning to it is shown to repeat over "
            f"time ({tuning_p}). The {accuracy}, a test that drift can pass."
        )
    if not claims[f"decoded:{name}"]:
        return (
            f"Units are tuned to {name} {where} ({tuning_p}), but decoding is not shown to beat "
            f"chance: {accuracy}."
        )
    return (
        f"{name} is decoded {where}: {accuracy}, and the tuning repeats over time ({tuning_p}). "
        + _describe_minority(claims[f"minority:{name}"], found)
    )


def describe_modulation(claims: Claims, scope: str, where: str, p: float) -> str:
    """Say whether the units' rates follow the trials."""
    if (modulated := claims[f"modulated:{scope}"]) is None:
        return (
            f"Cannot tell whether trials modulate the units {where}: too little was recorded "
            "between trials. Record more trials, and the spikes between them."
        )
    verdict = "modulate" if modulated else "are not shown to modulate"
    return f"Trials {verdict} the units {where} ({format_p(p)})."


def describe_groups(claims: Claims, found: GroupComparison) -> str:
    """Say whether the groups differ in one variable."""
    if (differ := claims[f"groups_differ:{found.variable}"]) is None:
        why = f"that needs {found.sessions_needed} sessions in each"
        if found.is_too_slow:
            why = "in one or both, it changes too slowly to be told from drift"
        return f"Cannot tell whether the groups differ in {found.variable}: {why}."
    verdict = "differ" if differ else "are not shown to differ"
    shares = " and ".join(
        f"{np.median(group.explained_variance):z.2%} in {name}"
        for name, group in found.by_group.items()
    )
    return (
        f"The groups {verdict} in their tuning to {found.variable} ({format_p(found.tuning_p)} "
        f"over sessions). In the median session, the mean unit's explained variance is {shares}."
    )


def _describe_minority(minority: bool | None, found: Population) -> str:
    if minority is None:
        return (
            "Cannot tell whether a minority carries it: that needs "
            f"{FEWEST_FOR_A_MINORITY} units or more."
        )
    if not minority:
        return "No minority is shown to carry it."
    units = found.units
    leaders = ", ".join(units[unit] for unit in np.argsort(-found.contribution)[:3])
    best = "unit decodes" if found.experts == 1 else f"{found.experts} decode"
    return (
        f"A minority carries it ({format_p(found.minority_p)}): the best {best} as well as the "
        f"other {len(units) - found.experts}, and {leaders} add most."
    )


def _listed(names: list[str], whole: str) -> str:
    return " and ".join(names) if len(names) < 3 else f"{len(names)} of {whole}"
