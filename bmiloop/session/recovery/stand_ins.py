"""Entries put in a salvaged session's holes, so that no reader takes a loss for a fact."""

import sqlite3
from bisect import bisect_left, insort
from collections import defaultdict
from itertools import islice

import numpy as np

from bmiloop.session.recovery.losses import END_SEQ, Losses, list_stretches
from bmiloop.units import MAX_UNITS, list_names

_LOST = "lost from a damaged session"


def name_lost_units(db: sqlite3.Connection, losses: Losses) -> tuple[list[str], list[int]]:
    """Put a stand-in such as `lost-3` in the place of each lost row of units.

    Spikes know a unit by its position in that table, so without one every later name would shift.
    Return what to tell the user, and the seq of each batch with units that no hole can explain.
    """
    named = [seq for (seq,) in db.execute("SELECT seq FROM units ORDER BY seq")]
    announced = {*named, *(seq for (seq,) in db.execute("SELECT seq FROM sources"))}
    (first_batch,) = db.execute("SELECT ifnull(min(seq), ?) FROM spikes", [END_SEQ]).fetchone()
    holes = [hole for hole in losses.holes if losses.may_hold(hole, "units")]
    beside = [hole for hole in holes if hole.start - 1 in announced or hole.stop in announced]

    # A source begins by announcing all its units, even those that never fire. So a hole amid
    # those announcements held units. Any other lost unit shows only when a batch uses its number.
    inside = (h for h in beside if h.start - 1 in announced and h.stop in named)
    lost = {seq for hole in inside if hole.stop < first_batch for seq in hole[:MAX_UNITS]}
    places = sorted([*named, *lost])
    unnamed_batches = []
    for batch_seq, packed in db.execute("SELECT seq, unit FROM spikes ORDER BY seq"):
        highest = int(np.frombuffer(packed, "<u4").max()) if packed else -1
        if (lacking := highest + 1 - bisect_left(places, batch_seq)) <= 0:
            continue
        likeliest = (hole for hole in (*beside, *reversed(holes)) if hole.start < batch_seq)
        free = (seq for hole in likeliest for seq in hole if seq not in lost)
        found = set(islice(free, min(lacking, MAX_UNITS)))
        if len(found) < lacking:
            unnamed_batches.append(batch_seq)
            continue
        lost |= found
        for seq in found:
            insort(places, seq)

    names = {seq: f"lost-{index}" for index, seq in enumerate(places) if seq in lost}
    db.executemany(
        "INSERT INTO units (seq, source, name, electrode, kind) VALUES (?, '', ?, ?, 'unsorted')",
        [(seq, name, name) for seq, name in names.items()],
    )
    sentence = (
        f"Rows of units are lost. Their spikes are kept under {list_names(names.values(), 10)}, "
        "and the other units are matched to their names by the places of the holes."
    )
    return [sentence] if lost else [], unnamed_batches


def mark_gaps(db: sqlite3.Connection, losses: Losses) -> list[str]:
    """Put a gap wherever spikes may be lost, so that they do not read as silence. Say where."""
    watermarks: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    for source, seq, ns in db.execute("SELECT source, seq, watermark_ns FROM spikes ORDER BY seq"):
        watermarks[source].append((seq, ns))
    # A batch can hold spikes up to `guard_ns` after its watermark, so gaps run on by that much.
    (guard_ns,) = db.execute("SELECT ifnull(max(guard_ns), 0) FROM sources").fetchone()
    holes = [hole for hole in losses.holes if losses.may_hold(hole, "spikes")]
    if "spikes" in losses.cut_tables:
        holes.append(range(losses.end_seq, END_SEQ))
    taken = {seq for (seq,) in db.execute("SELECT seq FROM units")}

    bounds = [-1, *sorted(seq for batches in watermarks.values() for seq, _ in batches), END_SEQ]
    gaps: list[list[int]] = []  # each is [seq, start_ns, stop_ns]
    for hole in holes:
        after = bisect_left(bounds, hole.start)
        times_ns = list(losses.span_ns(range(bounds[after - 1] + 1, bounds[after])))
        for batches in watermarks.values():
            if 0 < (after := bisect_left(batches, (hole.start,))) < len(batches):
                times_ns += batches[after - 1][1], batches[after][1]
        start_ns, stop_ns = min(times_ns), max(times_ns) + guard_ns
        if gaps and gaps[-1][1] <= start_ns <= gaps[-1][2]:
            gaps[-1][2] = max(gaps[-1][2], stop_ns)
        elif free := [*islice((seq for seq in hole if seq not in taken), 1)]:
            gaps.append([free[0], start_ns, stop_ns])
    gaps = [gap for gap in gaps if gap[1] < gap[2]]
    db.executemany(
        "INSERT INTO gaps (seq, start_ns, stop_ns, source, reason, electrode) "
        "VALUES (?, ?, ?, ?, ?, '')",
        [(*gap, next(iter(watermarks), ""), _LOST) for gap in gaps],
    )
    stretches = list_stretches((start_ns, stop_ns) for _, start_ns, stop_ns in gaps)
    return [f"Spikes may be missing {stretches}, which counts as a gap."] if gaps else []
