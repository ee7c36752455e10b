"""The conditioning of one session: its parts, in order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from typing_extensions import override

from bmiloop.results.conditioning.around_reward import AroundReward, align_to_rewards
from bmiloop.results.conditioning.block_summary import BlockSummary, summarize_blocks
from bmiloop.results.conditioning.blocks import is_yoked
from bmiloop.results.conditioning.contingencies import (
    CLAIMS,
    Switch,
    first_of_each_claim,
    follow_switches,
    has_switches,
)
from bmiloop.results.conditioning.course import Course, follow_session
from bmiloop.results.conditioning.cursor import CursorPaths, trace_cursor
from bmiloop.results.conditioning.hand import Hand, hand_claims, measure_hand
from bmiloop.results.conditioning.hits import Hits, compare_hits
from bmiloop.results.conditioning.isolation import Isolation, examine_isolation
from bmiloop.results.conditioning.latency import Latency, measure_latency
from bmiloop.results.conditioning.network import Network, compare_network, network_claims
from bmiloop.results.conditioning.stimulation import Stimulation, compare_with_shams
from bmiloop.results.conditioning.verdict import INDICES, CompositeVerdict, UnitVerdict, judge
from bmiloop.results.conditioning.yoked import Yoked, compare_with_partner
from bmiloop.results.dataset import Dataset
from bmiloop.results.jobs import Progress, ignore_progress
from bmiloop.results.numbers import Claims, Results, plain
from bmiloop.results.options import ALPHA, Options
from bmiloop.results.parts import Part, try_part

T = TypeVar("T")


@dataclass(frozen=True)
class ConditioningResults(Results):
    """Whether the target learned, and what the subject and the other units did meanwhile."""

    target: str | None
    verdict: Part[UnitVerdict | CompositeVerdict]
    isolation: Part[Isolation]
    # Each of these controls is None unless the session's design has it.
    hits: Part[Hits] | None
    switches: Part[list[Switch]] | None
    yoked: Part[Yoked] | None
    stimulation: Part[Stimulation] | None
    course: Part[Course]
    blocks: Part[list[BlockSummary]]
    around_reward: Part[AroundReward]
    cursor: Part[CursorPaths]
    hand: Part[Hand]
    against_observation: Part[Network]
    against_movement: Part[Network]
    latency: Part[Latency]
    had_bmi_block: bool

    @property
    def network(self) -> Network | None:
        """The comparison on which the claims rest."""
        return self.against_observation.found or self.against_movement.found

    @override
    def claims(self) -> Claims:
        verdict, hits = self.verdict.found, self.hits and self.hits.found
        switches = first_of_each_claim((self.switches and self.switches.found) or [])
        yoked = self.yoked and self.yoked.found
        stimulation = self.stimulation and self.stimulation.found
        return {
            "learned": verdict.learned if verdict else None,
            "isolation_held": self.isolation.found.held if self.isolation.found else None,
            "hits_above_chance": hits.above_chance if hits else None,
            **dict.fromkeys(CLAIMS.values()),
            **{switch.claim: switch.follows for switch in switches},
            "partner_exceeds_yoked": yoked.partner_exceeds if yoked else None,
            "stimulation_changed_hits": bool(stimulation.hits.p < ALPHA) if stimulation else None,
            **network_claims(self.network),
            **hand_claims(self.hand.found),
        }

    @override
    def entries(self) -> dict[str, object]:
        # These keys are there even without a verdict, so that a script need not look for them.
        target: dict[str, object] = dict.fromkeys(["learned", "meets_criterion", *INDICES])
        if self.target is not None:
            target["name"] = self.target
        if self.verdict.found:
            target |= plain(self.verdict.found)
        entries: dict[str, object] = {"target": target, "isolation": self.isolation}
        controls = {
            "hits": self.hits,
            "switches": self.switches,
            "yoked": self.yoked,
            "stimulation": self.stimulation,
        }
        entries |= {key: part for key, part in controls.items() if part}
        entries["blocks"] = self.blocks
        if around := self.around_reward.found:
            entries["around_reward"] = {"edges_s": around.edges_s, "rate_hz": around.rates_hz}
        if hand := self.hand.found:
            means = {name: each.before_reward_g_per_s for name, each in hand.jerk.items()}
            entries["jerk_before_reward_g_per_s"] = means
            entries["hand"] = hand.tests
        network = {"observation": self.against_observation, "movement": self.against_movement}
        if any(part.found for part in network.values()):
            entries["network"] = network
        entries["latency_us"] = self.latency
        return entries


def analyze(
    data: Dataset, options: Options, on_progress: Progress = ignore_progress
) -> ConditioningResults:
    """Judge the target, and describe the session around it. Nothing here is random."""

    def part(title: str, compute: Callable[[Dataset], T], done: float) -> Part[T]:
        found = try_part(title, compute, data)
        on_progress(done)
        return found

    verdict = part("Did the target learn?", judge, 0.1)
    decision = verdict.found.decision if verdict.found else None
    isolation = try_part("Was it the same neuron?", examine_isolation, data, decision)
    hits = switches = yoked = stimulation = None
    if data.session and decision:
        if is_yoked(data):
            yoked = try_part("Against its partner", compare_with_partner, data, decision)
        elif not decision.two_targets:  # whose verdict is itself one of hits against chance
            hits = try_part("Hits against chance", compare_hits, data, decision)
    if has_switches(data):
        switches = part("Did the rate follow the contingency?", follow_switches, 0.15)
    if data.session and data.session.protocol["stimulation"]["on"]:
        stimulation = part("Stimulated trials against shams", compare_with_shams, 0.2)
    against_observation = partial(compare_network, kind="observation")
    against_movement = partial(compare_network, kind="movement")
    return ConditioningResults(
        target=data.target,
        verdict=verdict,
        isolation=isolation,
        hits=hits,
        switches=switches,
        yoked=yoked,
        stimulation=stimulation,
        course=part("The session", follow_session, 0.25),
        blocks=part("The blocks", summarize_blocks, 0.3),
        around_reward=part("Around reward", align_to_rewards, 0.35),
        cursor=part("The cursor", trace_cursor, 0.4),
        hand=part("Did the hand move?", measure_hand, 0.45),
        against_observation=part("The network, against observation", against_observation, 0.7),
        against_movement=part("The network, against movement", against_movement, 0.95),
        latency=part("Latency", measure_latency, 1.0),
        had_bmi_block=any(block.kind == "bmi" for block in data.blocks),
    )
