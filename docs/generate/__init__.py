"""Write the manual's references from the code. `make docs` runs it.

The pages are committed, so that they can be read in a clone. A test fails if one is out of date.
"""

from collections.abc import Callable

from generate import api, commands, protocol_keys

PAGES: dict[str, Callable[[], str]] = {
    "reference/api.md": api.render,
    "reference/commands.md": commands.render,
    "reference/protocol-keys.md": protocol_keys.render,
}
