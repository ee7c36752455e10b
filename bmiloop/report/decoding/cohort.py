"""A cohort: every session's accuracy, and all sessions' units as one population."""

import numpy as np

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.change import signed_rank_p
from bmiloop.analysis.decoding.shapes import Shapes
from bmiloop.readers.table.layout import plain_name
from bmiloop.report.decoding import groups, panels, population
from bmiloop.report.decoding.features import window_ns
from bmiloop.report.decoding.population import Population, Variable
from bmiloop.report.decoding.trials import report_shapes
from bmiloop.report.decoding.windows import load_windows
from bmiloop.report.jobs import Sessions
from bmiloop.report.options import Options
from bmiloop.report.page import Report, format_count, format_p


def summarize(sessions: Sessions, options: Options, report: Report) -> None:
    group_of = groups.read_groups(options.groups, sessions) if options.groups else {}
    features = list(dict.fromkeys(name for s in sessions.values() for name in s.get("quality", {})))
    found, differences = {}, []
    for variable in (v for name in features for v in population.variables_of(name, features)):
        having = {name: s for name, s in sessions.items() if variable.name in s.get("accuracy", {})}
        with report.section(f"{variable.name}, pooled"):
            if not having:
                raise NotEnoughData("no session could decode it.")
            windows = [
                load_windows(report.folder / "sessions" / s, variable.feature, window_ns(options))
                for s in having
            ]
            binned = dict(zip(having, population.bin_sessions(windows, variable), strict=True))
            found[variable.name] = population.study(list(binned.values()), options)
            _report_pool(variable, found[variable.name], having, report)
        if group_of and variable.name in found:
            with report.section(f"{variable.name}, by group"):
                differences.append(
                    groups.compare_decoding(variable, binned, group_of, options, report)
                )
    if found:
        report.answer.insert(0, population.headline(found))
    report.answer += differences
    for scope in dict.fromkeys(name for s in sessions.values() for name in s.get("trials", {})):
        with report.section(f"Phasic tuning curves ({scope})"):
            each = {name: s.get("trials", {}).get(scope, {}) for name, s in sessions.items()}
            classed = {
                name: trials["shapes"] for name, trials in each.items() if "shapes" in trials
            }
            _report_shapes(scope, classed, report)
            if group_of:
                groups.compare_classes(scope, classed, group_of, report)


def _report_pool(variable: Variable, found: Population, sessions: Sessions, report: Report) -> None:
    name = variable.name
    figure = panels.draw_population(variable, found)
    report.figure(f"decoding_{plain_name(name)}", figure, panels.METHOD)
    own = {session: results["variables"][name]["units"] for session, results in sessions.items()}
    units = [f"{session}/{unit}" for session in own for unit in own[session]]
    population.record(report, name, found, units)
    where = f"in {format_count(len(sessions), 'session')} pooled"
    report.answer.append(population.describe(name, where, found, units))
    rows = [
        (s, len(own[s]), r["accuracy"][name], r["chance"][name]["mean"], r["chance"][name]["p"])
        for s, r in sessions.items()
    ]
    p = signed_rank_p([accuracy - chance for _, _, accuracy, chance, _ in rows])
    report.results["variables"][name]["sessions_signed_rank_p"] = p
    report.say(f"Each session alone, against its own chance: {format_p(p)}, signed-rank test.")
    report.table(
        f"sessions_{plain_name(name)}", ["session", "units", "accuracy", "chance", "p"], rows
    )


def _report_shapes(scope: str, classed: Sessions, report: Report) -> None:
    if not classed:
        raise NotEnoughData("no session has a unit that fires more in trials.")
    curves, linear, quadratic, classes = (
        np.concatenate([shapes[field] for shapes in classed.values()]) for field in Shapes._fields
    )
    pooled = Shapes(curves, linear, quadratic, classes.tolist())
    report.results.setdefault("trials", {})[scope] = report_shapes(pooled, scope, report)
