"""A session's protocol as it was at some moment, after the changes until then."""

from bmiloop.protocol import Protocol
from bmiloop.protocol.changes import with_logged
from bmiloop.session.arrays import Session


def protocol_at(session: Session, time_ns: int) -> Protocol:
    """The settings that were in force then. A block's own values are among them."""
    columns = (session.settings[name].tolist() for name in ("time_ns", "key", "value"))
    changes = {key: value for at_ns, key, value in zip(*columns, strict=True) if at_ns <= time_ns}
    blocks = [block | {"set": {}} for block in session.protocol["blocks"]]
    return with_logged(Protocol.model_validate(session.protocol | {"blocks": blocks}), changes)
