"""The commands that the start window runs, as an operator would in a terminal."""

import subprocess
import sys
from collections.abc import Callable
from tempfile import TemporaryFile
from typing import IO


class Job:
    """A command in a process group of its own, so that a session outlives the window."""

    def __init__(self, *words: str) -> None:
        self.name = words[0]
        self._output: IO[bytes] = TemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "bmiloop", *words],
            stdin=subprocess.DEVNULL,
            stdout=self._output,
            stderr=self._output,
            start_new_session=True,
        )

    def take_output(self) -> str:
        """All that the command printed. Call it once, after the command has ended."""
        with self._output as output:
            output.seek(0)
            return output.read().decode(errors="replace")


class Jobs:
    """Each running job, with what is to be told its exit status and its output."""

    def __init__(self) -> None:
        self._running: list[tuple[Job, Callable[[int, str], None]]] = []
        self.n_ended = 0

    @property
    def has_the_rig(self) -> bool:
        """Whether one is using the hardware."""
        return any(job.name in ("doctor", "run", "resume", "valve") for job, _ in self._running)

    def is_running(self, name: str) -> bool:
        """Whether a command of this name is running."""
        return any(job.name == name for job, _ in self._running)

    def launch(self, words: list[str], on_end: Callable[[int, str], None]) -> None:
        """Start `bmiloop` with these words."""
        self._running.append((Job(*words), on_end))

    def poll(self) -> None:
        """Deal with those that have ended."""
        for job, on_end in [each for each in self._running if each[0].process.poll() is not None]:
            self._running.remove((job, on_end))
            self.n_ended += 1
            on_end(job.process.returncode, job.take_output())

    def stop_valve(self) -> None:
        """End any flush or pulses. The command shuts the valve as it ends."""
        for job, _ in self._running:
            if job.name == "valve":
                job.process.terminate()
