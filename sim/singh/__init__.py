"""Figure 9C-G of Singh, Peyrache and Humphries: beliefs about strategies settle with learning."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from bmiloop.analysis.dictionary.criteria import (
    learning_trial,
    stable_strategy,
    strategies_followed,
)
from bmiloop.errors import InputError
from bmiloop.protocol.load import apply_settings
from bmiloop.protocol.section import Section

from .draw import draw
from .learner import STRATEGIES, Run, Strategy, learn
from .sessions import VirtualSession, distances_to_sleep, learning_session, stable_session


class Settings(Section):
    """What `--set` can change: the task, and how many agents try it."""

    rule: Strategy = "left"
    mistake_rate: Annotated[float, Field(ge=0, le=1)] = 0.2
    trials: Annotated[int, Field(ge=60, le=2000)] = 100
    agents: Annotated[int, Field(ge=1, le=10_000)] = 200


def reproduce(
    changes: Mapping[str, str], seed: int, on_progress: Callable[[float], None]
) -> tuple[dict[str, Figure], dict[str, Any]]:
    """Run the agents with these changes of `Settings`. Give the figure and numbers by name.

    The first agent that has a learning trial is drawn. The rest say how typical it is.
    """
    settings = apply_settings(Settings, {}, changes, "singh")
    learners: list[tuple[Run, dict[str, VirtualSession]]] = []
    for done, rng in enumerate(np.random.default_rng(seed).spawn(settings.agents), 1):
        run = learn(settings.rule, settings.trials, settings.mistake_rate, rng)
        if learning := learning_session(run):
            learners.append((run, {"learning": learning, "stable": stable_session(run)}))
        on_progress(done / settings.agents)
    if not learners:
        raise InputError(
            "No agent's reward ever rises, so none has a learning trial. Raise agents."
        )
    measured = [
        {name: _measure(run, session, settings.rule) for name, session in sessions.items()}
        for run, sessions in learners
    ]
    results = {
        "drawn": measured[0],
        "agents_with_a_learning_trial": len(learners),
        "across_agents": {name: _summarise([m[name] for m in measured]) for name in measured[0]},
    }
    return {"figure9": draw(*learners[0], settings.rule)}, results


def _measure(run: Run, session: VirtualSession, rule: Strategy) -> dict[str, Any]:
    before, after = session.halves(run.mean_changes())
    to_pre, to_post = distances_to_sleep(run, session)
    arms = np.array(STRATEGIES[:2])
    followed = strategies_followed(arms[run.arm[session.trials]], arms[run.cue[session.trials]])
    return {
        "middle_trial": session.middle + 1,  # as the figure counts them
        "correct_strategy": np.mean(run.strategy[session.trials] == STRATEGIES.index(rule)),
        "change_before": before.mean(),
        "change_after": after.mean(),
        "distance_to_pre_sleep": to_pre,
        "distance_to_post_sleep": to_post,
        "meets_learning_criterion": learning_trial(run.rewarded[session.trials]) is not None,
        "meets_stable_criterion": stable_strategy(followed) is not None,
    }


def _summarise(sessions: list[dict[str, Any]]) -> dict[str, float]:
    """Means over agents, so that a yes or no becomes the share of agents with a yes."""
    found = {key: np.array([session[key] for session in sessions]) for key in sessions[0]}
    found["changes_less_after"] = found["change_after"] < found["change_before"]
    found["closer_to_post_sleep"] = found["distance_to_post_sleep"] < found["distance_to_pre_sleep"]
    return {key: float(values.mean()) for key, values in found.items()}
