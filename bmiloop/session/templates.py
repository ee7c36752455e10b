"""A session's own copy of the templates by which its spikes were sorted."""

import filecmp
from contextlib import suppress
from pathlib import Path

from bmiloop.errors import InputError
from bmiloop.protocol import Protocol
from bmiloop.session.layout import TEMPLATES, Meta


def find_templates(meta: Meta) -> Path | None:
    """The file that a new session's protocol names, if it names one."""
    if not (name := meta.protocol.get("detect", {}).get("templates")):
        return None
    if not Path(name).is_file():
        raise InputError(
            f"detect.templates is {name}, which is not a file. Make one with: bmiloop templates"
        )
    return Path(name)


def with_kept_templates(protocol: Protocol, folder: Path) -> Protocol:
    """The protocol for a source that starts or restarts, so that it sorts as the session began."""
    if not protocol.detect.templates:
        return protocol
    # While the original is unchanged it is used, so that an error names the file that was given.
    with suppress(OSError):
        if filecmp.cmp(protocol.detect.templates, folder / TEMPLATES, shallow=False):
            return protocol
    detect = protocol.detect.model_copy(update={"templates": str(folder / TEMPLATES)})
    return protocol.model_copy(update={"detect": detect})
