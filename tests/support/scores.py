"""Made-up results of sessions, as far as a cohort's verdict on a trace reads them."""


def scored_sessions(measure="rates", **groups):
    """Each group has its sessions' scores: for the step into the task in one measure, or "away"."""

    def session(group, score):
        towards = {
            name: {"into_task": score * (name == measure), "during_task": 0.0}
            for name in ("rates", "coactivation")
        }
        away = {"rates": score * (measure == "away"), "coactivation": 0.0}
        return {
            "claims": {"trace": False},
            "behaviour": {"group": group},
            "beyond_drift": {"towards": towards, "away": away},
        }

    return {
        f"{group}{n}": session(group, score)
        for group, scores in groups.items()
        for n, score in enumerate(scores)
    }
