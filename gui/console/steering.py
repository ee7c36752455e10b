"""How any panel sends a command, asks a question or complains."""

from collections.abc import Callable

from bmiloop.messages import CommandName

from ..model.feeds import Feed, LiveFeed
from .controls import Controls


class Steering:
    """A saved session has no controls. It takes no command, and `complain` shows what is said."""

    def __init__(
        self, feed: Feed, controls: Controls | None, complain: Callable[[str], None]
    ) -> None:
        self._feed = feed
        self._controls = controls
        self.say: Callable[[str], None] = controls.say if controls else complain

    @property
    def is_possible(self) -> bool:
        """Whether a command would reach an engine that can still obey it."""
        feed = self._feed
        if not isinstance(feed, LiveFeed) or feed.status is None or feed.record.finished:
            return False
        return feed.status.state in ("waiting", "running", "paused") and not feed.unanswered

    def send(self, name: CommandName, argument: str = "", question: str = "") -> None:
        """Send a command now or, if there is a question, once that has been answered with yes."""
        if question:
            self.ask(question, lambda: self.send(name, argument))
        elif isinstance(self._feed, LiveFeed):
            self._feed.send(name, argument)

    def ask(self, question: str, on_yes: Callable[[], None]) -> None:
        """Ask beside the buttons."""
        if self._controls:
            self._controls.ask(question, on_yes)
