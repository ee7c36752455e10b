"""From the labels that sorters and curators give to units' kinds, wherever those are kept."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Generic, TypeVar

from bmiloop.readers.collector import Collector
from bmiloop.units import Unit, UnitKind, list_names

Key = TypeVar("Key", bound=Hashable)

_KIND_BY_WORD: dict[str, UnitKind] = {
    **dict.fromkeys(["good", "sorted", "sua", "su", "single", "singleunit", "accept"], "sorted"),
    **dict.fromkeys(["mua", "unsorted", "multiunit"], "unsorted"),
    # Bombcell's spikes from axons and dendrites, which may be those of another unit's soma.
    **dict.fromkeys(["nonsoma", "nonsomatic", "nonsomagood", "nonsomamua"], "unsorted"),
    "noise": "noise",
}
_PHY_CODES = {"0": "noise", "1": "mua", "2": "good", "3": "unsorted"}
_IS_GOOD = {"1": "good", "true": "good", "0": "mua", "false": "mua"}
_IS_NOISE = {"1": "noise", "true": "noise", "0": "", "false": ""}
_BOMBCELL_CODES = {"0": "noise", "1": "good", "2": "mua", "3": "nonsoma", "4": "nonsoma"}
_ANY_NAME = " "  # stands for a column that is known by its values alone
# The columns that hold labels, by the letters and digits of their names, with what their numbers
# mean. The first that labels a unit decides: so people come before programs, and the sorter last.
_COLUMNS: dict[str, Mapping[str, str]] = {
    "kind": {},
    "group": {},  # Phy
    "phyannotation": _PHY_CODES | {"3": "good"},  # ALF
    "phyannotations": _PHY_CODES | {"3": "good"},
    "cgs": _PHY_CODES,  # MATLAB's loadKSdir
    "isnoise": _IS_NOISE,
    "noise": _IS_NOISE,
    "quality": {},
    "unitquality": {},
    "clusterquality": {},
    "manuallabel": {},
    "label": {},
    "unitlabel": {},
    "unittype": {},
    _ANY_NAME: {},
    "bcunittype": _BOMBCELL_CODES,
    "bombcelllabel": _BOMBCELL_CODES,
    "unitrefinelabel": {},
    "decoderlabel": {},
    "classifierlabel": {},
    "ibllabel": {"1": "good"},
    "iblqualityscore": {"1": "good"},
    "isgood": _IS_GOOD,
    "defaultqc": _IS_GOOD,
    "kslabel": {},
    "ks2label": {},
}
# These often hold something else, such as a shank's number or a cell type.
_VAGUE = {"kind", "group", "noise", "label", "unitlabel", "unittype"}
_SCORES = {"ibllabel", "iblqualityscore"}  # the share of tests passed
_BLANKS = {"", "nan", "none", "null", "na", "unlabelled", "unlabeled"}


def is_label_column(name: str) -> bool:
    """Whether a column, a property or a field of this name is one that labels are kept in."""
    return _letters(name) in _COLUMNS


def is_label(text: str) -> bool:
    """Whether this is one of the labels that are known, such as 'good'."""
    return _letters(text) in _KIND_BY_WORD


class Curation(Generic[Key]):
    """Is given every column of labels that a file has, and then gives each unit its kind."""

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._columns: dict[str, dict[Key, str]] = {}
        self._names: dict[str, str] = {}  # as the file spells them
        self._unknown: set[str] = set()  # labels
        self._unused: list[str] = []  # columns of numbers on a scale that is not known

    def add(self, name: str, labels: Mapping[Key, object], *, is_certain: bool = False) -> None:
        """Take a column, unless it holds no labels. It overrides an earlier one of its name.

        `is_certain` says that the column holds labels, even if none of them is known.
        """
        if (column := _letters(name)) not in _COLUMNS:
            if not _are_all_labels(labels.values()):
                return
            column = _ANY_NAME
        texts = {key: _plain(label) for key, label in labels.items()}
        texts = {key: text for key, text in texts.items() if text not in _BLANKS}
        codes = _COLUMNS[column]
        words = {text: codes.get(text, _letters(text)) for text in set(texts.values())}
        if column in _SCORES:
            words = {text: codes.get(text, "mua") for text in words}
        unknown = {text for text, word in words.items() if word and word not in _KIND_BY_WORD}
        is_vague = column in _VAGUE and not is_certain
        if is_vague and unknown and (codes or unknown == words.keys()):
            return  # the column is about something else
        if unknown and all(re.fullmatch(r"[-\d.e]+|true|false", text) for text in words):
            self._unused.append(name)
        elif texts:
            self._unknown |= unknown
            self._names[column] = name
            found = {key: words[text] for key, text in texts.items()}
            self._columns[column] = self._columns.get(column, {}) | found

    def settle(self) -> Callable[[Key, Unit], Unit]:
        """Tell the collector of any doubts, and give a function that sets a unit's kind by its key.

        Where some units were judged and others were not, the others are unsorted. If there are no
        labels, units keep the kind that they come with.
        """
        self._report()
        columns = {name: self._columns[name] for name in _COLUMNS if name in self._columns}
        if columns.get("group") == columns.get("kslabel"):
            columns.pop("group", None)  # Kilosort writes its own labels there too
        kinds: dict[Key, UnitKind] = {}
        for column, words in reversed(columns.items()):
            for key, word in words.items():
                # In Phy, 'unsorted' means that nobody has judged the cluster yet.
                if word and (word != "unsorted" or column == "kind" or key not in kinds):
                    kinds[key] = _KIND_BY_WORD.get(word, "unsorted")
        only_marks_noise = all(_COLUMNS[column] is _IS_NOISE for column in columns)

        def labelled(key: Key, unit: Unit) -> Unit:
            keeps_kind = only_marks_noise or unit.kind == "noise"
            kind = kinds.get(key, unit.kind if keeps_kind else "unsorted")
            return Unit(unit.name, unit.electrode, kind)

        return labelled

    def _report(self) -> None:
        path, warnings = self._collector.path, self._collector.warnings
        warnings += [
            f"The {name} of the units in {path} is on a scale that is not known, and was not "
            "used. Choose the units with --units."
            for name in self._unused
        ]
        if self._unknown:
            escaped = (repr(text[:40])[1:-1] for text in self._unknown)  # without repr's quotes
            labels = list_names(escaped, 5)
            warnings.append(
                f"{path} has units labelled {labels}, which count as unsorted. "
                "The known labels are good, mua and noise."
            )
        names = [self._names[name] for name in _COLUMNS if name in self._names]
        if len(names) > 1 or _ANY_NAME in self._names:
            self._collector.notes.append(f"Units' labels are from {', or else '.join(names)}.")


def _are_all_labels(values: Iterable[object]) -> bool:
    """Whether all are known labels, and some are words that only a spike sorter would use."""
    words = set()
    for text in map(_plain, values):
        if text not in _BLANKS:
            if not is_label(text):
                return False
            words.add(_letters(text))
    return not words.isdisjoint(["mua", "noise", "multiunit"])


def _plain(label: object) -> str:
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    return re.sub(r"^(\d+)\.0*$", r"\1", text.strip().casefold())


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold()) or text
