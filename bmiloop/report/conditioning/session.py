"""The report on one session: its sections in order, and the answer that they add up to."""

from bmiloop.report.conditioning.around_reward import show_around_reward
from bmiloop.report.conditioning.block_summary import show_blocks
from bmiloop.report.conditioning.contingencies import describe_switches, show_switches
from bmiloop.report.conditioning.course import show_course
from bmiloop.report.conditioning.cursor import show_cursor
from bmiloop.report.conditioning.hand import describe_hand, show_hand
from bmiloop.report.conditioning.hits import describe_hits, show_hits
from bmiloop.report.conditioning.isolation import CAUTION, describe_isolation, show_isolation
from bmiloop.report.conditioning.latency import show_latency
from bmiloop.report.conditioning.network import describe_network, show_network
from bmiloop.report.conditioning.stimulation import describe_stimulation, show_stimulation
from bmiloop.report.conditioning.verdict import describe_verdict, show_verdict
from bmiloop.report.conditioning.yoked import describe_yoked, show_yoked
from bmiloop.report.page import Report
from bmiloop.results.conditioning.session import ConditioningResults

_NO_VERDICT = "We cannot tell from these data whether a target learned; see below for why."


def show(report: Report, results: ConditioningResults) -> None:
    """Fill in the report's sections and its answer."""
    report.section(results.verdict, show_verdict)
    report.section(results.isolation, show_isolation)
    if results.hits:
        report.section(results.hits, show_hits)
    if results.switches:
        report.section(results.switches, show_switches)
    if results.yoked:
        report.section(results.yoked, show_yoked)
    if results.stimulation:
        report.section(results.stimulation, show_stimulation)
    report.section(results.course, show_course)
    report.section(results.blocks, show_blocks)
    report.section(results.around_reward, show_around_reward)
    report.section(results.cursor, show_cursor)
    report.section(results.hand, show_hand)
    report.section(results.against_observation, show_network)
    report.section(results.against_movement, show_network)
    report.section(results.latency, show_latency)
    report.answer = answer(results)


def answer(results: ConditioningResults) -> list[str]:
    """Write the headline and the sentences that support it."""
    claims, verdict = results.claims(), results.verdict.found
    blocks = results.blocks.found or []
    if blocks and results.target is None and not results.had_bmi_block:
        worked = (block for block in blocks if block.outcomes)
        outcomes = (f"Block {b.block}: {b.outcomes.replace('_', ' ')}." for b in worked)
        return ["This session had no BMI block, so it shows behaviour alone.", *outcomes]
    lines = describe_verdict(verdict, claims["learned"]) if verdict else [_NO_VERDICT]
    if isolation := results.isolation.found:
        held = claims["isolation_held"]
        place = 1 if held is False else len(lines)  # a doubt must not be missed
        lines[place:place] = describe_isolation(isolation, held)
        if held is False and claims["learned"]:
            lines[0] += f" {CAUTION}"
    if results.hits and (hits := results.hits.found):
        lines.append(describe_hits(hits, claims["hits_above_chance"]))
    if results.switches and (switches := results.switches.found):
        lines += describe_switches(switches, claims)
    if results.yoked and (yoked := results.yoked.found):
        lines += describe_yoked(yoked, claims["partner_exceeds_yoked"])
    if results.stimulation and (stimulation := results.stimulation.found):
        lines.append(describe_stimulation(stimulation.hits, claims["stimulation_changed_hits"]))
    lines += describe_hand(claims, results.hand.found)
    lines += describe_network(claims, results.network)
    return list(dict.fromkeys(lines))  # several claims may have one reason for doubt
