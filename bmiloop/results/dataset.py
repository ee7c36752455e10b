"""What the analyses need, the same from a session as from another rig's files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from numpy.typing import ArrayLike

from bmiloop.analysis import NotEnoughData
from bmiloop.analysis.exposure import LEAST_RECORDED, mean_rates
from bmiloop.arrays import Float64s, Int64s
from bmiloop.clock import NS_PER_S, format_seconds
from bmiloop.errors import InputError
from bmiloop.messages import BlockKind
from bmiloop.protocol.conditions import Contingency
from bmiloop.readers.census import Census
from bmiloop.readers.sheet import Sheet, read_sheet
from bmiloop.results.options import Options, Way
from bmiloop.results.tables import (
    GIVE_BLOCKS,
    GIVE_TRIALS,
    Block,
    Trial,
    find_table,
    read_behavior,
    read_epochs,
)
from bmiloop.session.arrays import Session

_Row = TypeVar("_Row", Block, Trial)


@dataclass(frozen=True)
class Dataset:
    """One recording's spikes, blocks and trials. Times are int64 nanoseconds on its own clock."""

    path: Path
    trains: dict[str, Int64s]  # the units to analyse, and the target, in natural order
    target: str | None  # a unit, or the label of an ensemble, a word or a function
    members: dict[str, int]  # the target's units: 1 if it adds to the rate, -1 if it subtracts
    start_ns: int
    stop_ns: int
    blocks: list[Block]
    trials: list[Trial]
    missing: list[tuple[int, int]]  # stretches in which spikes were lost or not recorded
    session: Session | None  # None for another rig's recording
    trial_sheet: Sheet | None  # the table that `trials` came from, with any other columns
    warnings: list[str] = field(default_factory=list)  # doubts about the data
    side: Way | None = None  # as given with --side
    contingencies: dict[str, Contingency] = field(default_factory=dict)  # by label; or else normal
    idle: list[tuple[int, int]] = field(default_factory=list)  # pauses, or the time after a cap
    # When each unit of a target did not look like a neuron.
    suspect: dict[str, list[tuple[int, int]]] = field(default_factory=dict)
    census: Census | None = None  # how many units of each kind are among `trains`, and are not
    notes: list[str] = field(default_factory=list)  # on how the files were read
    own_epochs: Sheet | None = None  # those that the recording itself lists

    @property
    def damage(self) -> list[str]:
        """What is wrong with a bmiloop session's file, in sentences."""
        return self.session.damage if self.session else []

    @property
    def others(self) -> list[str]:
        """The names of the units that are not part of the target."""
        return [name for name in self.trains if name not in self.members]

    def mean_rates(self, trains: Sequence[Int64s], edges_ns: ArrayLike) -> Float64s:
        """Give (bin, unit) rates over the recorded time; NaN where there is very little of it."""
        return mean_rates(trains, edges_ns, self.missing, LEAST_RECORDED)

    def without_idle_time(self) -> "Dataset":
        """Count the time in which the subject could not earn as missing."""
        return replace(self, missing=[*self.missing, *self.idle])

    def read_table(
        self, options: Options, key: str, times: Sequence[str], others: Sequence[str] = ()
    ) -> Sheet:
        """Read the table that the option `key` names, with its times on the recording's clock."""
        path = find_table(options.tables[key], self.path)
        sheet = read_sheet(path, times, others=others, title=key)
        return sheet.timed_from(self.start_ns) if options.from_start else sheet

    def epochs(self, options: Options) -> list[Block]:
        """Read --epochs. Without it, a recording that has no blocks gives its own epochs."""
        if options.epochs:
            sheet = self.read_table(options, "epochs", ["start", "stop"], ["label"])
            epochs = read_epochs(sheet)
            self.within(epochs, sheet, [])  # only for its error, if they are on another clock
            return epochs
        own = self.own_epochs
        if self.blocks or not (own and own.has("label") and all(own.text("label"))):
            return []
        return read_epochs(own)

    def behavior(self, options: Options) -> tuple[Int64s, dict[str, Float64s]]:
        """Read the times of --behavior, and the values of each --feature."""
        return read_behavior(self.read_table(options, "behavior", ["time"]), options.features)

    def blocks_of(self, kind: BlockKind) -> list[Block]:
        """List the blocks of one kind. Raises NotEnoughData if there is none."""
        if not (found := [block for block in self.blocks if block.kind == kind]):
            problem = f"there is no {kind} block."
            raise NotEnoughData(problem) if self.blocks else self.lacks(problem, GIVE_BLOCKS)
        return found

    def rewarded(self, block: Block) -> list[Trial]:
        """List the rewarded trials of a block."""
        return [t for t in self.trials if t.block == block.label and t.reward_ns is not None]

    def require_session(self) -> Session:
        """Give the bmiloop session. Raises NotEnoughData for another rig's recording."""
        if self.session is None:
            raise NotEnoughData("only a bmiloop session has what this needs.")
        return self.session

    def lacks(self, problem: str, advice: str) -> NotEnoughData:
        """Make the error for missing data. Only another rig's user can act on the advice."""
        return NotEnoughData(problem if self.session else f"{problem} {advice}")

    def lacks_trials(self, problem: str) -> NotEnoughData:
        """As `lacks`, with the advice to give --trials unless there are trials already."""
        return NotEnoughData(problem) if self.trials else self.lacks(problem, GIVE_TRIALS)

    def clip(self, row: Block | Trial) -> tuple[int, int]:
        """Cut its span to the recording, so that unrecorded time is not taken for silence."""
        # A file may begin at its first spike and end at its last, so allow a second of overhang.
        start_ns = self.start_ns if row.start_ns < self.start_ns - NS_PER_S else row.start_ns
        stop_ns = self.stop_ns if row.stop_ns > self.stop_ns + NS_PER_S else row.stop_ns
        return start_ns, stop_ns

    def within(self, rows: list[_Row], sheet: Sheet, warnings: list[str]) -> list[_Row]:
        """Drop the rows that lie wholly outside the recording, with a warning if there are any."""
        kept = [row for row in rows for start, stop in [self.clip(row)] if start <= stop]
        if len(kept) < len(rows):
            span = f"{format_seconds(self.start_ns)} to {format_seconds(self.stop_ns)} s"
            problem = (
                f"{sheet.path} has {len(rows) - len(kept)} of {len(rows)} rows outside the "
                f"recording, which runs from {span}."
            )
            if not kept:
                raise InputError(
                    f"{problem} Give times on its clock, in columns named _s or _ms. If they count "
                    "from its start, give --from-start."
                )
            warnings.append(f"{problem} They were left out.")
        return kept
