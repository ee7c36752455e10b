"""The blocks' contingencies, the vetoes, and stimulated trials against shams."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.counts import rates_around
from bmiloop.analysis.exposure import mean_rates
from bmiloop.clock import NS_PER_MIN, NS_PER_MS
from bmiloop.report.conditioning.several import target_rates
from bmiloop.report.dataset import Dataset, logged_blocks
from bmiloop.report.page import Report, format_p
from bmiloop.report.style import GREEN, INK


def list_blocks(data: Dataset, report: Report) -> None:
    session = data.require_session()
    if not (blocks := logged_blocks(session)):  # not those of --blocks, which have no contingency
        raise NotEnoughData("the session ended before its first block.")
    planned = {block["label"]: block for block in session.protocol["blocks"]}
    rows = []
    for label, kind, start_ns, stop_ns in blocks:
        minutes, trials = max(stop_ns - start_ns, 1) / NS_PER_MIN, session.trials["block"] == label
        yoked = kind == "bmi" and session.protocol["yoke"]
        contingency = "yoked" if yoked else planned[label]["contingency"] if kind == "bmi" else kind
        vetoes = session.ticks["veto"][session.ticks["block"] == label]
        rows.append(
            {
                "block": label,
                "contingency": contingency + ", no feedback" * (not planned[label]["feedback"]),
                "target_hz": target_rates(data, np.array([start_ns, stop_ns]))[0]
                if data.members
                else None,
                "hits_per_min": session.trials["reach_ns"][trials].count() / minutes,
                "rewards_per_min": (session.rewards["block"] == label).sum() / minutes,
                "outcomes": _count(session.trials["outcome"][trials].tolist()),
                "vetoed_ticks": _count(vetoes[vetoes != ""].tolist()),
            }
        )
    report.table("blocks", list(rows[0]), (list(row.values()) for row in rows))
    report.results["blocks"] = rows


def _count(names: list[str]) -> str:
    return ", ".join(f"{n} {name}" for name, n in Counter(names).most_common())


def compare_with_shams(data: Dataset, report: Report) -> None:
    session = data.require_session()
    pulses, trials = session.stimulations, session.trials
    groups = {"stimulated": ~pulses["sham"], "sham": pulses["sham"]}
    if min(map(np.sum, groups.values())) < 2:
        raise NotEnoughData("it takes two stimulated trials and two shams.")
    pulse_ns = int(pulses["pulse_ms"][0]) * NS_PER_MS
    offsets_ns = np.arange(-15, 41) * max(pulse_ns // 10, NS_PER_MS)
    panels = {"target": list(data.members), "others": data.others}
    figure, found = Figure((9, 3)), {}
    for axes, (panel, names) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        axes.set(xlabel="Time from the pulse (ms)", ylabel="Mean rate (Hz)")
        if not (trains := [data.trains[name] for name in names]):
            continue
        during_hz = []
        for (name, chosen), colour in zip(groups.items(), (GREEN, INK), strict=True):
            times_ns = pulses["time_ns"][chosen]
            rates_hz = mean_rates(trains, times_ns[:, None] + offsets_ns, data.missing).mean(axis=1)
            label = f"{name} ({len(times_ns)})"
            axes.stairs(rates_hz, offsets_ns / NS_PER_MS, baseline=None, color=colour, label=label)
            during_hz.append(rates_around(trains, times_ns, 0, pulse_ns).mean(axis=1))
        p = stats.mannwhitneyu(*during_hz).pvalue
        found[panel] = {
            "stimulated_hz": during_hz[0].mean(),
            "sham_hz": during_hz[1].mean(),
            "p": p,
        }
        axes.axvspan(0, pulse_ns / NS_PER_MS, color=GREEN, alpha=0.1, linewidth=0)
        axes.set(
            title=f"{'The target' if panel == 'target' else 'Other units'}: {format_p(p)}",
            ylim=(0, None),
        )
        axes.legend()
    report.figure(
        "stimulation",
        figure,
        "Rank-sum tests of the rate during the pulse. Chance chose the shams.",
    )

    won = np.isin(pulses["trial"], trials["number"][~np.ma.getmaskarray(trials["reach_ns"])])
    table = [[int((won & chosen).sum()), int((~won & chosen).sum())] for chosen in groups.values()]
    shares, p = [hits / (hits + misses) for hits, misses in table], stats.fisher_exact(table).pvalue
    report.results["stimulation"] = found | {
        "hits": {"stimulated": shares[0], "sham": shares[1], "p": p}
    }
    report.answer.append(
        f"The target was reached in {shares[0]:.0%} of stimulated trials and {shares[1]:.0%} of "
        f"shams ({format_p(p)}, Fisher's exact test)."
    )
