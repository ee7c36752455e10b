"""Which keys can change while a session runs, and which a block can give values of its own."""

from collections.abc import Mapping
from typing import Any

# Each key that can change, with its title in the console.
LIVE_KEYS = {
    "reward.pulse_ms": "Pulse (ms)",
    "reward.volume_ml": "Reward (ml)",
    "reward.probability": "Share of wins paid",
    "reward.delay_ms": "Delay (ms)",
    "reward.min_interval_ms": "Least interval (ms)",
    "reward.max_pulse_ms": "Longest pulse (ms)",
    "reward.max_count": "Cap (rewards)",
    "reward.max_volume_ml": "Cap (ml)",
    "reward.max_daily_ml": "Daily cap (ml)",
    "iti_ms": "Between trials (ms)",
    "duration_s": "Session's length (s)",
    "movement.radius_mm": "Radius (mm)",
    "movement.distance_mm": "Distance (mm)",
    "movement.min_grip_n": "Least grip (N)",
    "movement.hold_min_ms": "Origin hold, from (ms)",
    "movement.hold_max_ms": "Origin hold, to (ms)",
    "movement.target_hold_ms": "Target hold (ms)",
    "movement.start_limit_ms": "Time to start (ms)",
    "movement.reach_limit_ms": "Time to reach (ms)",
    "movement.onset_mm_per_s": "Onset speed (mm/s)",
    "observation.rewards_per_min": "Rewards a minute",
    "rule.hold_ms": "Hold (ms)",
    "rule.return_to": "Return to (share)",
    "rule.limit_ms": "Time limit (ms)",
    "rule.timeout_ms": "Time-out (ms)",
    "rule.band_hz": "Band (Hz)",
    "auto.rewards_per_min": "Rewards a minute",
    "auto.start_hz": "First threshold (Hz)",
    "auto.min_hz": "Floor (Hz)",
    "auto.every_s": "Moves every (s)",
    "auto.memory_s": "Looks back (s)",
    "draw.min_hz": "Least rate (Hz)",
    "draw.max_hz": "Highest rate (Hz)",
    "veto.jerk_g_per_s": "Jerk (g/s)",
    "veto.hand_mm_per_s": "Hand speed (mm/s)",
    "veto.artefact_electrodes": "Artefact (electrodes)",
    "veto.silent_ms": "Silence (ms)",
    "veto.check_target": "Check the target",
}
LIVE_BLOCK_KEYS = {
    "duration_s": "Length (s)",
    "trials": "Successes to end it",
    "free_per_min": "Free rewards a minute",
}
# These can change too. But the engine moves them itself, so it logs them as events of their own.
THRESHOLD_KEY = "threshold_hz"
TARGET_KEYS = "target", "ensemble.up", "ensemble.down"

CAP_KEYS = "reward.max_count", "reward.max_volume_ml", "reward.max_daily_ml", "reward.max_pulse_ms"
SIZE_KEYS = "reward.pulse_ms", "reward.volume_ml"  # the two ways to give a reward's size
_SESSION_KEYS = "duration_s", *CAP_KEYS

_FIXED_BECAUSE = {  # by the key, or by its table
    "step_ms": "the sources, the ticks and the baselines are all timed by it",
    "window_ms": "rates before and after it could not be compared",
    "subject": "the session counts for this animal's fluid and electrodes",
    "rule.side": "the source was set up for it. Plan a block with a reversal",
    "rule.origin_hz": "the threshold and its mirror are measured from it",
    "reward.calibration": "the volume given so far was counted by it",
    "stimulation": "its device was checked against it, and shams must be chosen alike",
    "tone": "the subject would hear another mapping",
    "hand": "the source read it at the start",
    "acceleration": "the source read it at the start",
    "detect": "rates before and after it could not be compared",
    "raw": "the source read it at the start",
    "sim": "the simulated cortex was built from it",
}


def why_fixed(key: str) -> str | None:
    """Why this key of a protocol cannot change in a running session. None if it can."""
    if key in LIVE_KEYS or key in TARGET_KEYS or key == THRESHOLD_KEY:
        return None
    table, *rest = key.split(".")
    if table == "blocks":
        if len(rest) > 2 and rest[1] == "set":
            return why_fixed(".".join(rest[2:]))
        if len(rest) == 2 and rest[1] in LIVE_BLOCK_KEYS:
            return None
        return f"of a block, only {', '.join(LIVE_BLOCK_KEYS)} and set.KEY can"
    return _FIXED_BECAUSE.get(key) or _FIXED_BECAUSE.get(table, "it defines the experiment")


def why_not_for_a_block(key: str) -> str | None:
    """Why a block cannot have a value of its own for this key. None if it can."""
    if key in _SESSION_KEYS or key.startswith("blocks"):
        return "it holds for the whole session"
    return why_fixed(key)


def drop_other_size(tables: dict[str, Any], given: Mapping[str, Any]) -> None:
    """Let a reward's size that was just given, in ms or in ml, replace the one in these tables."""
    reward = tables.get("reward")
    pulse_ms, volume_ml = (given.get(key) for key in SIZE_KEYS)
    if not isinstance(reward, dict) or (pulse_ms is not None and volume_ml is not None):
        return
    if pulse_ms is not None:
        tables["reward"] = {key: value for key, value in reward.items() if key != "volume_ml"}
    elif volume_ml is not None or ("reward.calibration" in given and reward.get("volume_ml")):
        tables["reward"] = {key: value for key, value in reward.items() if key != "pulse_ms"}
