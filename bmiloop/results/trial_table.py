"""What the columns of a table of trials mean, under the names that labs give them."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bmiloop.clock import NS_PER_MIN, format_seconds
from bmiloop.readers.sheet import Sheet
from bmiloop.results.tables import SLIP_NS, Trial
from bmiloop.units import list_names

# The names, less their unit, that the time of each event may have. Of several, the first is used.
_STEMS = {
    "hold": "hold hold_on hold_onset hold_start",
    "target": "target target_on target_onset target_presentation",
    "go": "go go_cue gocue go_cue_on go_cue_onset go_signal",
    "onset": "onset movement_onset move_onset movement_start move_start firstmovement",
    "reward": "reward reward_on reward_onset reward_start reward_delivery",
}
_OUTCOMES = [
    "outcome",
    "correct",
    "rewarded",
    "is_rewarded",
    "success",
    "successful",
    "is_success",
    "is_successful",
    "is_correct",
    "hit",
    "trial_outcome",
    "result",
    "feedback_type",
    "feedbacktype",
]
_DIRECTIONS = "direction", "condition", "target_direction", "target_angle"
_REWARDED = re.compile(
    r"reward(ed)?|correct|success(ful)?|hit|true|yes|y|1([.,]0+)?", re.IGNORECASE
)
_YES_OR_NO = re.compile(r"true|false|yes|no|[01]([.,]0+)?|", re.IGNORECASE)
_READ_ELSEWHERE = {"choice", "cue", "light", "trial", "number", "block", "id"}


def read_trials(sheet: Sheet, span_ns: tuple[int, int], warnings: list[str]) -> list[Trial]:
    """Read the trials in order of time, with no block yet. Doubts are added to `warnings`.

    `span_ns` is the start and stop of the recording.
    """
    spans = sheet.spans_ns()
    stems = {
        event: next(filter(sheet.has_time, names.split()), None) for event, names in _STEMS.items()
    }
    times_ns = {
        event: _event_times_ns(sheet, stem, span_ns, warnings) for event, stem in stems.items()
    }
    outcome = None if stems["reward"] else _outcome_column(sheet)
    if outcome:
        won = _read_wins(sheet, outcome, warnings)
        times_ns["reward"] = [
            stop if good else None for (_, stop), good in zip(spans, won, strict=True)
        ]
    direction = next(filter(sheet.has, _DIRECTIONS), None)
    directions = sheet.text(direction) if direction else [""] * len(sheet)

    unused = [name for name in sheet.columns if name not in sheet.used | _READ_ELSEWHERE]
    unused_times = [name for name in unused if re.search(r"_(m?s|times?)$", name)]
    if unused and not (stems["reward"] or outcome) and not direction:
        warnings.append(
            f"{sheet.path} does not say which trials were rewarded, and these columns were not "
            f"used: {list_names(unused, 20)}. Name a column reward_s, or outcome."
        )
    elif unused_times and not all(stem or (e == "reward" and outcome) for e, stem in stems.items()):
        warnings.append(
            f"In {sheet.path}, these columns were not used: {list_names(unused_times, 20)}. A "
            f"trial's events are named {', '.join(f'{event}_s' for event in _STEMS)}."
        )
    _warn_of_overlaps(sheet, spans, warnings)
    rows = zip(directions, spans, *times_ns.values(), strict=True)
    trials = (Trial("", direction, *span, *events_ns) for direction, span, *events_ns in rows)
    return sorted(trials, key=lambda trial: trial.start_ns)


def _outcome_column(sheet: Sheet) -> str | None:
    if name := next(filter(sheet.has, _OUTCOMES), None):
        return name
    # A column named just reward may as well hold times or volumes.
    if sheet.has("reward") and all(map(_YES_OR_NO.fullmatch, set(sheet.text("reward")))):
        return "reward"
    sheet.used.discard("reward")  # it was only looked at, and is to be named as unused
    return None


def _read_wins(sheet: Sheet, name: str, warnings: list[str]) -> list[bool]:
    outcomes = sheet.text(name)
    won = [bool(_REWARDED.fullmatch(outcome)) for outcome in outcomes]
    if any(outcomes) and not any(won):
        warnings.append(
            f"In {sheet.path}, no {name} counts as a reward: {list_names(set(outcomes), 20)}. "
            "If some were, write 1 or rewarded for them."
        )
    return won


def _event_times_ns(
    sheet: Sheet, stem: str | None, span_ns: tuple[int, int], warnings: list[str]
) -> list[int | None]:
    """Read each trial's time of one event, less the values that cannot be its time.

    Such a value is a latency, or stands for none as 0, -1 and 9999 often do. It shows by lying a
    minute or more from its trial, or outside the recording, or by coming in several trials.
    """
    if stem is None:
        return [None] * len(sheet)
    times_ns, spans = sheet.times_ns(stem), sheet.spans_ns()
    # How far each lies before (negative) or after its trial.
    offsets_ns = [
        0 if ns is None else min(ns - start_ns, 0) + max(ns - stop_ns, 0)
        for ns, (start_ns, stop_ns) in zip(times_ns, spans, strict=True)
    ]
    are_latencies = min(offsets_ns, default=0) <= -NS_PER_MIN
    uses = Counter(ns for ns, _ in set(zip(times_ns, spans, strict=True)))

    def is_recorded(time_ns: int) -> bool:
        return span_ns[0] - SLIP_NS <= time_ns <= span_ns[1] + SLIP_NS

    wrong = {
        row: ns
        for row, (ns, offset_ns) in enumerate(zip(times_ns, offsets_ns, strict=True))
        if ns is not None and offset_ns
        if (are_latencies and offset_ns < 0)
        or offset_ns >= NS_PER_MIN
        or uses[ns] > 1
        or (is_recorded(spans[row][1]) and not is_recorded(ns))
    }
    if wrong:
        row, example_ns = next(iter(wrong.items()))
        side = "before their start" if offsets_ns[row] < 0 else "after their stop"
        warnings.append(
            f"In {sheet.path}, {len(wrong)} of {len(sheet)} trials have a time of {stem} {side}, "
            f"such as {format_seconds(example_ns)} s, which was left out. Give times on the "
            "recording's clock, and a blank where there was none."
        )
    return [None if row in wrong else ns for row, ns in enumerate(times_ns)]


def _warn_of_overlaps(sheet: Sheet, spans: Sequence[tuple[int, int]], warnings: list[str]) -> None:
    pairs = pairwise(sorted(spans))
    if count := sum(2 * second[0] < sum(first) for first, second in pairs):
        warnings.append(
            f"In {sheet.path}, {count} of {len(spans)} trials begin in the first half of the one "
            "before. Check that no row is repeated, and that all times are on one clock."
        )
