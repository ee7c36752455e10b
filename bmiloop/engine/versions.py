"""The versions of the rules. A session is verified and resumed under the one that it began with.

To correct a rule in a way that could alter an old session's decisions:

1. Raise `RULES_VERSION`, unless that has been done since the last release, and list it below.
2. Write the new rule in place. Move the old one, as the smallest function or subclass that gives
   the old decisions, to a module named for the last version that had it, such as `rules1.py`.
3. Choose between the two once, where the engine builds that part from its `rules_version`.

Version 1: the rules of release 0.1.0.
Version 2: the target's units are checked, and alarms are logged. Trials stop at a cap, and clocks
in a fault. A reward that another has made too soon waits. The automatic threshold searches more
widely, over several ticks, and learns nothing from a pause. A target can be drawn again, and a new
one gets its own fit.
"""

from bmiloop.errors import BmiloopError

RULES_VERSION = 2


def check_rules_version(rules_version: int) -> None:
    """Raise unless this bmiloop can run that version of the rules."""
    if not 1 <= rules_version <= RULES_VERSION:
        raise BmiloopError(
            f"The session ran under version {rules_version} of the rules, and this bmiloop knows "
            f"up to version {RULES_VERSION}. Upgrade bmiloop to verify or resume it."
        )
