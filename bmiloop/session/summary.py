"""A session in a few lines, as `info` prints it and as a run ends."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from bmiloop.clock import NS_PER_S, format_duration
from bmiloop.messages import Gap, Yoke
from bmiloop.protocol.changes import format_value
from bmiloop.session.alarms import LoggedAlarm, read_alarms
from bmiloop.session.describe import describe_session
from bmiloop.session.log import SessionLog
from bmiloop.wording import counted, plural

_MOST_ALARMS_SHOWN = 10


def describe_unended(log: SessionLog) -> str:
    """Say that a session has no end yet and, if it was live, how to resume it."""
    sentence = "The session has not ended: it is running, or was cut short."
    if log.meta.wiring is None:
        return sentence
    return f"{sentence} If so, go on with: bmiloop resume {log.folder}"


def summarize(log: SessionLog) -> list[str]:
    """A session in a few lines."""
    facts = describe_session(log)
    lines = [facts["ended"] or describe_unended(log)]
    width = max((len(block["label"]) for block in facts["blocks"]), default=0)
    for block in facts["blocks"]:
        duration = format_duration(round(block["duration_s"] * NS_PER_S))
        trials = sum(block["outcomes"].values())
        earned = block["rewards"] - block["manual_rewards"]
        lines.append(
            f"  {block['label']:<{width}}  {duration:>7}  {trials:>5} {plural(trials, 'trial'):<6}"
            f"  {earned:>5} {plural(earned, 'reward')}"
        )
        if block["manual_rewards"]:
            lines[-1] += f" and {block['manual_rewards']} manual"
        if lost := block["outcomes"].get("hand_lost"):
            lines[-1] += f"  ({lost} had no hand samples)"
    volume = "" if facts["volume_ml"] is None else f" ({facts['volume_ml']:.2f} ml)"
    causes = ""
    if facts["manual_rewards"]:
        causes = f", {facts['earned_rewards']} earned and {facts['manual_rewards']} manual"
    logged_only = facts["mode"] == "run" and facts["reward_device"] == "none"
    lines.append(
        f"Target: {facts['target'] or 'none'}. Rewards: {facts['rewards']}{volume}{causes}"
        + (", logged only: there was no reward device." if logged_only else ".")
    )
    if facts["presumed"]:
        lines.append(f"Presumed given at a restart, and counted for the caps: {facts['presumed']}.")
    if facts["yoked_to"]:
        lines.append(f"Its BMI blocks were yoked to {facts['yoked_to']}: firing earned nothing.")
        lines += _summarize_yoke(log)
    if facts["overruns"]:
        lines.append(f"Pulses that lasted too long, and count at that length: {facts['overruns']}.")
    if facts["unacknowledged"]:
        lines.append(f"Rewards that the device never acknowledged: {facts['unacknowledged']}.")
    if facts["no_target"]:
        lines.append(facts["no_target"])
    for title, key in (
        ("Stimulations", "stimulations"),
        ("Vetoes", "vetoes"),
        ("Refused", "refusals"),
    ):
        if counts := facts[key]:
            lines.append(
                f"{title}: " + ", ".join(f"{n} ({why})" for why, n in counts.items()) + "."
            )
    if facts["late_spikes"]:
        lines.append(f"Spikes that came too late for their first window: {facts['late_spikes']}.")
    lines += _summarize_changes(facts["changes"])
    return [*lines, *_summarize_alarms(log), *(f"Note, {note}" for note in facts["notes"])]


def _summarize_changes(changes: list[dict[str, Any]]) -> Iterator[str]:
    """A line for each key that the operator changed, with its values in turn."""
    steps: defaultdict[str, list[str]] = defaultdict(list)
    for change in (change for change in changes if change["cause"] == "operator"):
        steps[change["key"]].append(
            " to ".join(map(format_value, (change["previous"], change["value"])))
        )
    for key, texts in steps.items():
        yield f"Changed {key}: {', '.join(texts)}."


def _summarize_yoke(log: SessionLog) -> Iterator[str]:
    ((n_given,),) = log.query("SELECT count(*) FROM rewards WHERE cause = 'yoked'")
    for yoke in log.read(Yoke):
        if n_given < len(yoke.rewarded):
            rewards = counted(len(yoke.rewarded), "reward")
            yield f"It got only {n_given} of that session's {rewards}."


def _summarize_alarms(log: SessionLog) -> Iterator[str]:
    """A line for each text, with times from the session's first tick."""
    ((first_ns, last_ns),) = log.query(
        "SELECT ifnull(min(time_ns), 0), ifnull(max(time_ns), 0) FROM ticks"
    )
    with_text: defaultdict[str, list[LoggedAlarm]] = defaultdict(list)
    for alarm in read_alarms(log):
        with_text[alarm.text].append(alarm)
    for text, alarms in list(with_text.items())[:_MOST_ALARMS_SHOWN]:
        notes = [
            f"Alarm at {format_duration(max(alarms[0].start_ns - first_ns, 0))}",
            f"{len(alarms)} times" if len(alarms) > 1 else "",
            _how_long(log, alarms, last_ns),
            "acknowledged" if any(alarm.acknowledged for alarm in alarms) else "",
        ]
        yield f"{', '.join(filter(None, notes))}: {text}"
    if (n_more := len(with_text) - _MOST_ALARMS_SHOWN) > 0:
        yield f"bmiloop info --json gives {counted(n_more, 'more alarm')}."


def _how_long(log: SessionLog, alarms: list[LoggedAlarm], last_ns: int) -> str:
    """Alarms are timed on the source's clock, which stops in an outage. So look for its gap."""
    if (stood_ns := sum(alarm.stood_ns(last_ns) for alarm in alarms)) >= NS_PER_S:
        return f"for {format_duration(stood_ns)}"
    lengths_ns = [
        gap.stop_ns - gap.start_ns
        for gap in log.read(Gap)
        if not gap.electrode
        and any(gap.start_ns - NS_PER_S < alarm.start_ns <= gap.stop_ns for alarm in alarms)
    ]
    if max(lengths_ns, default=0) >= NS_PER_S:
        return f"in a gap of {format_duration(max(lengths_ns))}"
    return "for under a second" if stood_ns else "while the source's clock stood still"
