"""All that the SpikeGLX source decides: what to ask for next, and what the answers mean.

SpikeGLX pushes nothing, so this is one endless talk. Whatever goes wrong, the talk begins again in
the same way: wait for a run, check that its probe is the session's, and go on from its newest
sample. The first query of that cannot fail, so there are never the five errors in a row at which
the server hangs up.
"""

from typing import NoReturn

from bmiloop.clock import NS_PER_MS, NS_PER_S
from bmiloop.detection.voltage import Voltage
from bmiloop.messages import FromSource

from ..gaps import GapCause
from .queries import (
    RefusedError,
    Stream,
    Version,
    ask_geometry,
    ask_number,
    ask_recording,
    ask_stream,
    refusal,
)
from .status import BEHIND, DISCONNECTED, FLAGGED, INTERRUPTED, RESTARTED, TOO_LATE, Status
from .timeline import Timeline
from .wire import RAW, LinkError, Reply, Request, Talk

_MOST_FETCHED_NS = 25 * NS_PER_MS  # the server sets so much memory aside at every fetch
_MOST_BEHIND_NS = NS_PER_S  # its history can be as short as 2 s
_SILENCE_NS = NS_PER_S
_CHECK_EVERY_NS = NS_PER_S
_RETRY_NS = 250 * NS_PER_MS
_RETRY_REFUSED_NS = NS_PER_S  # each error is also printed in the operator's log window
_NO_DATA_YET = "No data read"  # an error in versions before 20230411, and an empty reply since


class Client:
    """Send `request` when it is due, and `hear` its reply. Pass on whatever `take_news` gives."""

    def __init__(
        self, version: Version, stream: Stream, timeline: Timeline, status: Status
    ) -> None:
        self._version = version
        self._stream = stream
        self._timeline = timeline
        self._status = status
        self._most = stream.probe.sample_at(_MOST_FETCHED_NS)
        self._subset = stream.subset
        self._voltage: list[Voltage] = []
        self._break: GapCause | None = None  # the first cause of the gap that we are in
        self._run_has_ended = False
        self._now_ns = 0  # when the last reply came
        self._talk = self._follow(due_ns=0)
        self.request = next(self._talk)

    def hear(self, reply: Reply) -> None:
        """Take the reply to `request`. Raise `LinkError` if the connection should be made anew."""
        self._now_ns = reply.host_ns
        self.request = self._talk.send(reply)

    def lose_link(self, why: str, now_ns: int) -> None:
        """The connection is gone. The next request is for a new one."""
        self._now_ns = now_ns
        self._break_off(DISCONNECTED)
        text = f"The connection is lost: {why}. Check that SpikeGLX is running, and the network."
        self._status.note_obstacle("alarm", text)
        self._talk = self._follow(now_ns + _RETRY_NS)
        self.request = next(self._talk)

    def take_news(self) -> list[Voltage | FromSource]:
        """Give the changes of health and the voltage since this was last called."""
        voltage, self._voltage = self._voltage, []
        return [*self._status.take_news(), *voltage]

    def _follow(self, due_ns: int) -> Talk[NoReturn]:
        while True:
            try:
                yield from self._await_run(due_ns)
                if change := self._stream.find_change(
                    (yield from ask_stream(self._stream.index, self._version))
                ):
                    text = f"The probe's {change} has changed. Restore it, or start a new session."
                    self._status.note_obstacle("fault", text)
                    due_ns = self._now_ns + _RETRY_REFUSED_NS
                    continue
                yield from self._go_to_newest()
                self._break_off((yield from self._fetch()))
            except RefusedError as error:
                self._break_off(INTERRUPTED)
                self._status.note_obstacle("alarm", f"{error} Look at its log window.")
                due_ns = self._now_ns + _RETRY_REFUSED_NS

    def _await_run(self, due_ns: int) -> Talk[None]:
        while (answer := (yield Request("ISRUNNING", due_ns)).text.strip()) != "1":
            if answer != "0":
                raise LinkError("what answers there is not SpikeGLX")
            self._run_has_ended = True
            self._status.note_obstacle("alarm", "The run has stopped. Start it again there.")
            due_ns = self._now_ns + _RETRY_NS

    def _go_to_newest(self) -> Talk[None]:
        timeline, status = self._timeline, self._status
        status.note_recording((yield from ask_recording(self._stream.index)))
        count = yield from self._ask_count()
        if self._run_has_ended or not timeline.is_same_run(count, self._now_ns):
            self._break = RESTARTED if timeline.has_begun else None
            timeline.begin_run(count, self._now_ns)
            status.note_run(count, timeline.offset_ns)
        timeline.skip_to(count, self._break.reason if self._break else "")
        if self._break:
            status.note_break(self._break, self._now_ns)
        self._break, self._run_has_ended = None, False

    def _fetch(self) -> Talk[GapCause]:
        """Fetch sample after sample until one is missing, and say why it is."""
        timeline, probe = self._timeline, self._stream.probe
        caught_up_ns = heard_ns = checked_ns = self._now_ns
        due_ns = 0
        while True:
            wanted = f"{RAW} {self._stream.index} {timeline.next_sample} {self._most}"
            reply = yield Request(f"FETCH {wanted} {self._subset} 1", due_ns)
            if reply.error and _NO_DATA_YET not in reply.error:
                if "Too late" in reply.error:
                    return TOO_LATE
                if not (yield from ask_number("ISRUNNING", int)):
                    return RESTARTED
                raise refusal(reply.error)
            # After so long, these could even be samples of another run that have the same numbers.
            if self._now_ns - caught_up_ns > _MOST_BEHIND_NS:
                return BEHIND

            n_samples, due_ns = self._take(reply), 0
            n_waiting = n_samples
            # A number in the future is no error to the server, so only its count shows a new run.
            if n_samples in (0, self._most):
                n_left = (yield from self._ask_count()) - timeline.next_sample
                if n_left < 0:
                    return RESTARTED
                n_waiting += n_left
            if n_samples:
                heard_ns = self._now_ns
                self._status.note_samples(n_waiting, heard_ns)
            elif self._now_ns - heard_ns > _SILENCE_NS:
                text = "The run goes on, but its probe sends no samples. Check the probe's cable."
                self._status.note_obstacle("alarm", text)
                due_ns = self._now_ns + _MOST_FETCHED_NS // 2
            if probe.time_ns(n_waiting) > _MOST_BEHIND_NS:
                return BEHIND
            if n_samples < self._most:
                caught_up_ns, due_ns = self._now_ns, max(due_ns, timeline.due_ns)

            # This comes just after a slice has left, when there is most time until the next.
            if self._now_ns - checked_ns > _CHECK_EVERY_NS and not timeline.is_holding:
                checked_ns = self._now_ns
                self._status.note_recording((yield from ask_recording(self._stream.index)))
                geometry = yield from ask_geometry(self._stream.index, self._version)
                if geometry != self._stream.geometry:
                    return INTERRUPTED

    def _take(self, reply: Reply) -> int:
        """Take the samples of a fetch, and count them."""
        timeline, counts = self._timeline, reply.counts
        if counts is None and not reply.error:
            raise LinkError("it answered a fetch with no samples")
        # An empty reply has the whole stream's number of channels, whatever was asked for.
        if counts is None or not len(counts):
            return 0
        n_columns = len(self._stream.probe.electrodes) + self._stream.n_status
        if counts.shape[1] != n_columns or len(counts) > self._most:
            raise LinkError("it sent other samples than were asked for")
        n_flagged = timeline.n_flagged
        self._voltage += timeline.take(counts, reply.host_ns)
        if timeline.n_flagged > n_flagged:
            self._status.note_break(FLAGGED, reply.host_ns)
        return len(counts)

    def _break_off(self, cause: GapCause) -> None:
        self._voltage += self._timeline.flush()
        self._break = self._break or cause

    def _ask_count(self) -> Talk[int]:
        return ask_number(f"GETSTREAMSAMPLECOUNT {RAW} {self._stream.index}", int)
