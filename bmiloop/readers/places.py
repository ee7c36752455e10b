"""Units that are numbered within a channel, a probe or an area, and so are named by both."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from bmiloop.readers.collector import Collector
from bmiloop.units import Unit

# From the largest place to the smallest, each with what goes before its number in a name.
_PREFIXES = {
    **{noun: noun for noun in ("area", "region", "structure", "probe", "array", "shank", "group")},
    **dict.fromkeys(["tetrode", "tt"], "tt"),
    **dict.fromkeys(["electrode", "site", "channel", "chan", "ch"], "ch"),
}
_PLACE = re.compile(
    rf"(?:brain|spike|channel|electrode)?({'|'.join(_PREFIXES)})s?"
    r"(?:id|no|nr|num|number|name|label|raw|index)?"
)
_MOST_ON_A_CHANNEL = 30  # units; Plexon allows 26

Cells = tuple[str, ...]  # a unit's label, and then its places


def find_places(names: Sequence[str]) -> list[int]:
    """Which of these columns give a place, from the largest to the smallest."""
    nouns = {index: noun for index, name in enumerate(names) if (noun := _noun(name))}
    return sorted(nouns, key=lambda index: list(_PREFIXES).index(nouns[index]))


class Places:
    """Names units by those of their places that tell them apart.

    `columns` names the places, in the order of `find_places`. `seen` has every combination of a
    label and places that occurs.
    """

    def __init__(
        self, collector: Collector, columns: Sequence[str], seen: Collection[Cells]
    ) -> None:
        self._prefixes = ["", *(_PREFIXES[_noun(name)] for name in columns)]
        self.kept = list(range(1, len(columns) + 1))  # which of `Cells` go into a unit's name
        for index in self.kept[:-1]:  # one may add nothing, as a channel's name beside its number
            others = [each for each in self.kept if each != index]
            if len({tuple(cells[n] for n in (0, *others)) for cells in seen}) == len(seen):
                self.kept = others
        pairs = {
            (cells[0], tuple(cells[n] for n in self.kept)) for cells in seen if "#" not in cells[0]
        }
        places_by_label = Counter(label for label, _ in pairs)
        n_places = len({place for _, place in pairs})
        most = max(places_by_label.values(), default=0)
        what = " and ".join(columns[index - 1] for index in self.kept)
        self._is_one_channel = n_places == 1 and self._prefixes[-1] == "ch"
        # A dense probe's sorter numbers its many units through, and may give each spike the channel
        # on which it peaked. Then no number is on most channels.
        if most > 1 and (len(places_by_label) <= _MOST_ON_A_CHANNEL or 2 * most > n_places):
            collector.notes.append(f"Units are numbered within each {what}, and named by both.")
            return
        self.kept = []
        if most > 1:
            collector.warnings.append(
                f"In {collector.path}, a few units are on more than one {what}, and each was read "
                "as one unit. If they are different neurons, give each a name of its own."
            )

    def name(self, cells: Cells) -> str:
        """The unit's name, such as ch3#1 or probe0_12."""
        if not self.kept:
            return cells[0]
        where = "/".join(
            self._prefixes[n] + cells[n] if cells[n].isdecimal() else cells[n] for n in self.kept
        )
        # On a channel or a tetrode, unit 0 is unsorted. On a probe it is like any other.
        is_wire = self._prefixes[self.kept[-1]] in ("ch", "tt")
        return f"{where}{'#' if is_wire else '_'}{cells[0]}"

    def with_kind(self, unit: Unit) -> Unit:
        """In the file of a single channel, 0 is unsorted and 255 is noise, whatever the names."""
        if self._is_one_channel and unit.name in ("0", "255"):
            return Unit(unit.name, unit.electrode, Unit.on_channel(1, int(unit.name)).kind)
        return unit


def _noun(name: str) -> str:
    found = _PLACE.fullmatch(re.sub(r"[\W_]", "", name.lower()))
    return found[1] if found else ""
