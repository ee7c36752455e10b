"""Klusters: for each shank, NAME.res.N of sample numbers and NAME.clu.N of cluster numbers.

NAME.N.res and NAME.N.clu, as some versions have it, are read too.
"""

import re
from collections.abc import Collection
from fractions import Fraction
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.readers.collector import CHECK_THE_RATE, Collector
from bmiloop.readers.damage import explaining_damage
from bmiloop.readers.files import file_bytes, folder_of
from bmiloop.readers.hints import Hints
from bmiloop.readers.limits import check_size
from bmiloop.readers.recording import Recording
from bmiloop.readers.slices import spike_slices
from bmiloop.readers.times import samples_to_ns
from bmiloop.text import detect_encoding, open_input, stream_text
from bmiloop.units import Unit, UnitKind, list_names

_NAME = re.compile(r"([^.].*?)\.(?:(?:res|clu)\.([0-9]+)|([0-9]+)\.(?:res|clu))")
_NOT_A_NUMBER = re.compile(r"^(?![ \t]{0,40}[0-9]{0,18}[ \t]{0,40}$).+", re.MULTILINE)
# By the convention of Klusters, cluster 0 holds artefacts and cluster 1 multi-unit activity.
_KIND_BY_CLUSTER: dict[int, UnitKind] = {0: "noise", 1: "unsorted"}
# If one file has lost more lines than this, it may as well be from another sorting.
_MOST_LINES_CUT = 10


class _Shank(NamedTuple):
    """The names of one shank's files."""

    base: str
    number: int
    pattern: str  # with {} for res or clu


def klusters_files(names: Collection[str]) -> set[str]:
    """Which of a folder's files are those of Klusters; none if it has no shank."""
    shanks = {name: shank for name in names if (shank := _shank_of(name))}
    return {*shanks, *(f"{shank.base}.xml" for shank in shanks.values())}


def read_klusters(path: Path, hints: Hints) -> Recording:
    """Read all shanks of a folder or its .xml file, or the one shank of a .res or .clu file."""
    folder, shanks = folder_of(path), _find_shanks(path)
    period_s = _find_period_s(folder / f"{shanks[0].base}.xml", hints)
    collector = Collector(path, CHECK_THE_RATE)
    for shank in shanks:
        res, clu = (folder / shank.pattern.replace("{}", kind) for kind in ("res", "clu"))
        if len(shanks) > 1 and not clu.exists():
            collector.warnings.append(f"{res} was left out, since it has no {clu.name} beside it.")
            continue
        unit = partial(_unit, f"shank{shank.number}", len(shanks) > 1)
        samples, clusters, cut = _read_shank(res, clu)
        for block in spike_slices(len(samples)):
            time_ns = samples_to_ns(res, samples[block], period_s)
            collector.add_clusters(time_ns, clusters[block], unit, first_place=block.start + 1)
        if cut:
            collector.cut_short(cut)
    return collector.finish("Klusters")


def _shank_of(name: str) -> _Shank | None:
    if not (found := _NAME.fullmatch(name)):
        return None
    base, last, first = found.groups()
    return _Shank(
        base, int(last or first), f"{base}.{{}}.{last}" if last else f"{base}.{first}.{{}}"
    )


def _find_shanks(path: Path) -> list[_Shank]:
    if path.is_file() and (own := _shank_of(path.name)):
        return [own]
    folder = folder_of(path)
    shanks = sorted({shank for file in folder.iterdir() if (shank := _shank_of(file.name))})
    if path.is_file():
        shanks = [shank for shank in shanks if shank.base == path.stem]
    if len(names := {shank.base for shank in shanks}) > 1:
        raise InputError(f"{path} holds {list_names(names)}. Name the .xml file of one of them.")
    for one, other in pairwise(shanks):
        if one.number == other.number:
            both = " and ".join(each.pattern.replace("{}", "clu") for each in (one, other))
            raise InputError(f"{folder} has shank {one.number} twice: {both}. Move one away.")
    return shanks


def _read_shank(res: Path, clu: Path) -> tuple[Int64s, Int64s, Path | None]:
    """The sample and cluster of each whole spike, and the file that was cut short, if one was."""
    (samples, res_ends_midline), (lines, clu_ends_midline) = _read_numbers(res), _read_numbers(clu)
    clusters, cut = lines[1:], None  # the first line counts the clusters
    # A file that is cut off in the middle of its last number ends with too early a time.
    if res_ends_midline and len(samples) > 1 and samples[-1] < samples[-2] / 2:
        samples, cut = samples[:-1], res
    surplus = len(samples) - len(clusters)
    # Without its first line, a .clu file would give each spike the next one's cluster.
    lacks_count = surplus == 1 and not clu_ends_midline and bool(np.isin(lines[:1], clusters).any())
    length = min(len(samples), len(clusters))
    most_surplus = min(_MOST_LINES_CUT, max(length // 5, 1 if cut else 0))
    if lacks_count or abs(surplus) > most_surplus:
        raise InputError(
            f"{res} has {len(samples):,} spikes, but {clu.name} has {len(clusters):,} after "
            "its first line, which counts the clusters. One is cut short, or from another "
            "sorting. Copy both again."
        )
    if surplus > 0:
        cut = clu
        if clu_ends_midline:  # its last number may have lost a digit
            length -= 1
    elif surplus < 0:
        cut = res
    return samples[:length], clusters[:length], cut


def _unit(shank: str, among_several: bool, cluster: int) -> Unit:
    name = f"{shank}_{cluster}" if among_several else str(cluster)
    return Unit(name, shank, _KIND_BY_CLUSTER.get(cluster, "sorted"))


def _read_numbers(path: Path) -> tuple[Int64s, bool]:
    """A file's numbers, and whether its last line has no end."""
    check_size(path, file_bytes(path))
    parts, rest, line, ends_midline = [], "", 1, False
    for text in chain(stream_text(path, detect_encoding(path)), "\n"):
        ends_midline = bool(rest.strip())
        block, newline, rest = (rest + text).rpartition("\n")
        if wrong := _NOT_A_NUMBER.search(f"{block}{newline}{rest}"):
            line += wrong.string.count("\n", 0, wrong.start())
            raise InputError(
                f"{path}, line {line}: {wrong[0][:60]!r} is not a whole number. "
                "A Klusters file has one on each line, and nothing else."
            )
        parts.append(np.array(block.split(), np.int64))
        line += block.count("\n") + len(newline)
    return np.concatenate(parts), ends_midline


def _find_period_s(xml: Path, hints: Hints) -> Fraction:
    rate = None
    if hints.sample_rate_hz is None and xml.exists():
        with open_input(xml) as file, explaining_damage(xml, "XML"):
            rate = ElementTree.parse(file).findtext("acquisitionSystem/samplingRate") or None
    if period_s := hints.sample_period_s(rate, xml):
        return period_s
    raise InputError(
        f"The sampling rate is not known: it belongs in {xml}, as acquisitionSystem/samplingRate. "
        "Put that file beside the others, or give --sample-rate HZ (not with --source)."
    )
