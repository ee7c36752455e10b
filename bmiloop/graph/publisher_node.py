"""A publisher's process: a viewer that passes decisions on."""

from contextlib import closing
from threading import Event
from time import monotonic

from bmiloop.codec import decoder, encode
from bmiloop.graph.plan import Plan
from bmiloop.graph.sockets import connect, drain, offer
from bmiloop.graph.wire import TONE, Entries, Ready
from bmiloop.messages import Decision
from bmiloop.protocol import Protocol
from bmiloop.rig.addresses import open_publisher
from bmiloop.rig.source import Setup

_ENTRIES = decoder(Entries)


def run_publisher(plan: Plan, name: str, dismissed: Event) -> None:
    """Pass each decision to the publisher, and tell the hub now and then that we are here."""
    address = TONE if name == TONE else str(plan.wiring.publisher)
    setup = Setup(address, Protocol.model_validate(plan.protocol), name=name)
    with (
        connect(plan.endpoints, to="view") as view,
        closing(open_publisher(setup)) as publisher,
        connect(plan.endpoints, name) as hub,
    ):
        said_at = 0.0
        while view.poll(50) or not dismissed.is_set():
            for frame in map(_ENTRIES.decode, drain(view)):
                if monotonic() - said_at > 0.2:
                    said_at = monotonic()
                    offer(hub, encode(Ready()))
                for entry in frame.entries:
                    if isinstance(entry, Decision):
                        publisher.publish(entry)
