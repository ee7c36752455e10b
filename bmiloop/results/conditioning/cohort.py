"""Conditioning across a cohort. Each session counts once in every test."""

from collections.abc import Mapping
from dataclasses import dataclass

from typing_extensions import override

from bmiloop.results.conditioning.cohort_controls import CONTROLS, Tally, tally_controls
from bmiloop.results.conditioning.cohort_network import (
    CohortNetwork,
    cohort_network_claims,
    pool_networks,
)
from bmiloop.results.conditioning.cohort_targets import Targets, count_targets
from bmiloop.results.conditioning.pooled import Pool, pool_sessions
from bmiloop.results.member import Member
from bmiloop.results.numbers import Claims, Results, plain
from bmiloop.results.options import Options
from bmiloop.results.parts import Part, try_part


@dataclass(frozen=True)
class ConditioningCohort(Results):
    """Whether the targets learned, and whether the network changed alike in every session."""

    targets: Part[Targets]
    controls: dict[str, Tally]  # by claim, for those that any session tested
    networks: list[Part[CohortNetwork]]
    pooled: Part[dict[str, Pool]]

    @property
    def network(self) -> CohortNetwork | None:
        """The comparison on which the claims rest."""
        return next((part.found for part in self.networks if part.found), None)

    @override
    def claims(self) -> Claims:
        targets = self.targets.found
        return {
            "learned": targets.holds if targets else None,
            "up_exceeds_down": targets.up_exceeds_down if targets else None,
            **dict.fromkeys(CONTROLS),
            **{claim: tally.holds for claim, tally in self.controls.items()},
            **cohort_network_claims(self.network),
        }

    @override
    def entries(self) -> dict[str, object]:
        entries: dict[str, object] = {}
        if targets := self.targets.found:
            entries["target"] = plain(targets) | targets.indices
        if self.controls:
            entries["controls"] = self.controls
        if networks := {part.found.kind: part.found for part in self.networks if part.found}:
            entries["network"] = networks
        entries["network_pooled"] = self.pooled
        return entries


def summarize(members: Mapping[str, Member], options: Options) -> ConditioningCohort:
    """Test the targets, the controls and the network over sessions."""
    networks = [
        try_part(f"The network, against {kind}", pool_networks, members, kind)
        for kind in ("observation", "movement")
    ]
    targets = try_part("The targets", count_targets, members)
    pooled = try_part("The paper's Figure 3A-D, pooled", pool_sessions, members)
    return ConditioningCohort(targets, tally_controls(members), networks, pooled)
