"""A conditioning session as another rig might have saved it."""

import numpy as np

from support.bench import poisson_train
from support.reference import S, condition

TABLES = {"blocks": "blocks.csv", "trials": "trials.csv"}


def write_tables(folder, tables):
    """Save the lines of each table as NAME.csv, and give the path of spikes.csv."""
    folder.mkdir(exist_ok=True)
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return folder / "spikes.csv"


def write_other_rig(folder, seed, gain, target="t"):
    """Ten minutes of observation, then ten in which the target fires `gain` times as fast."""
    rng = np.random.default_rng(seed)
    trains = {f"u{n}": poisson_train(rng, 5, 0, 1200) for n in range(6)}
    trains[target] = np.r_[poisson_train(rng, 2, 0, 600), poisson_train(rng, 2 * gain, 600, 1200)]
    earned_ns = condition(trains[target].tolist(), 601 * S, 1200 * S, 7.5 * gain)[1]
    rewards_s = [*range(4, 600, 4), *(ns / S for ns in earned_ns)]
    tables = {
        "spikes": ["unit,time_s", *(f"{u},{ns / S:.6f}" for u, t in trains.items() for ns in t)],
        "blocks": ["label,start_s,stop_s", "observation,0,600", "bmi,600,1200"],
        "trials": [
            "start_s,stop_s,reward_s",
            *(f"{s - 0.1:.1f},{s:.1f},{s:.1f}" for s in rewards_s),
        ],
    }
    return write_tables(folder, tables)
