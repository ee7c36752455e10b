"""The engine and the simulated cortex in lock-step."""

from collections.abc import Callable
from contextlib import closing
from itertools import chain
from pathlib import Path

from bmiloop.clock import to_ns
from bmiloop.engine.target import check_targets
from bmiloop.errors import InputError
from bmiloop.offline.runner import run_offline
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import is_hardware, open_source
from bmiloop.rig.source import Setup, batches
from bmiloop.session.layout import Meta
from bmiloop.session.yoke import read_yoke

_SLICE_MS = 100
_TRIAL_S = 7  # roughly, for the progress bar
_LIMIT_S = 86_400


def simulate(
    protocol: Protocol,
    seed: int,
    folder: Path,
    on_progress: Callable[[float], None] = lambda fraction: None,
    address: str = "sim",
) -> None:
    """Run a protocol in closed loop with a simulated subject, and write the session."""
    if is_hardware(address):
        raise InputError(f"{address} keeps its own time. Use it with: bmiloop run.")
    expected_ns = to_ns(_expected_s(protocol))
    # Nobody is there to start it, or to end a block whose trials the subject never completes.
    unattended = {"wait_for_operator": False, "duration_s": protocol.duration_s or _LIMIT_S}
    protocol = protocol.model_copy(update=unattended)
    with closing(
        open_source(Setup(address, protocol, seed, longest_slice_ms=_SLICE_MS))
    ) as subject:
        check_targets(protocol.needed_units, subject.units)
        run_offline(
            folder,
            Meta("simulate", protocol.model_dump(mode="json"), seed, address),
            chain(read_yoke(protocol), chain.from_iterable(batches(subject))),
            on_cue=subject.cue,
            on_progress=lambda now_ns: on_progress(now_ns / expected_ns),
        )


def _expected_s(protocol: Protocol) -> float:
    total_s = 0.0
    for block in protocol.blocks:
        limits_s = block.duration_s, block.trials and block.trials * _TRIAL_S, protocol.duration_s
        if not any(limits_s):
            raise InputError(
                f"Block {block.label} of {protocol.name} waits for an operator to end it, and a "
                "simulation has none. Add --set duration_s=600."
            )
        total_s += min(limit_s for limit_s in limits_s if limit_s)
    return min(total_s, protocol.duration_s or total_s)
