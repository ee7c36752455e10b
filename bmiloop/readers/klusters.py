"""Klusters: for each shank, NAME.res.N of sample numbers and NAME.clu.N of cluster numbers."""

import re
from fractions import Fraction
from functools import partial
from itertools import chain
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bmiloop.arrays import Int64s
from bmiloop.errors import InputError
from bmiloop.readers.collector import Collector
from bmiloop.readers.damage import damaged, explaining_damage
from bmiloop.readers.recording import Recording
from bmiloop.readers.times import sample_period_s, samples_to_ns
from bmiloop.text import detect_encoding, open_input, stream_text
from bmiloop.units import Unit, UnitKind, list_names

_NAME = re.compile(r"(.+)\.(res|clu)\.([0-9]+)")
_NOT_A_NUMBER = re.compile(r"^(?![ \t]*[0-9]{0,18}[ \t]*$).+", re.MULTILINE)
# By the convention of Klusters, cluster 0 holds artefacts and cluster 1 multi-unit activity.
_KIND_BY_CLUSTER: dict[int, UnitKind] = {0: "noise", 1: "unsorted"}


def find_shanks(path: Path) -> list[tuple[str, int]]:
    """The (name, shank) of each Klusters shank that `path` stands for; none if it is not Klusters.

    A folder or its .xml file stands for all shanks, and a .res.N or .clu.N file for its own.
    """
    if path.is_dir():
        names = [file.name for file in path.iterdir() if not file.name.startswith(".")]
    elif path.suffix == ".xml" and path.is_file():
        return [shank for shank in find_shanks(path.parent) if shank[0] == path.stem]
    else:
        names = [path.name]
    return sorted({(found[1], int(found[3])) for found in map(_NAME.fullmatch, names) if found})


def read_klusters(path: Path, sample_rate_hz: float | None) -> Recording:
    """Read the shanks that `path` stands for, at the rate given or else that of their .xml."""
    shanks = find_shanks(path)
    names = {name for name, _ in shanks}
    if len(names) > 1:
        raise InputError(f"{path} holds {list_names(names)}. Name the .xml file of one of them.")
    (name,) = names
    base = (path if path.is_dir() else path.parent) / name
    collector = Collector(path, place_name="spike", span_advice="Check the sampling rate.")
    for _, shank in shanks:
        res, clu = (Path(f"{base}.{kind}.{shank}") for kind in ("res", "clu"))
        samples, clusters = _read_numbers(res), _read_numbers(clu)[1:]
        if len(samples) != len(clusters):
            raise InputError(
                f"{res} has {len(samples):,} spikes, but {clu.name} has {len(clusters):,} after "
                "its first line, which counts the clusters. One is cut short, or from another "
                "sorting. Copy both again."
            )
        # A file that is cut off in the middle of its last number ends with too early a time.
        if len(samples) > 1 and samples[-1] < samples[-2] and np.all(np.diff(samples[:-1]) >= 0):
            raise damaged(res, "a Klusters file", "its last time is before the one above it")
        time_ns = samples_to_ns(res, samples, _find_period_s(Path(f"{base}.xml"), sample_rate_hz))
        unit = partial(_unit, f"shank{shank}", len(shanks) > 1)
        collector.add_clusters(time_ns, clusters, unit, first_place=1)
    return collector.finish("Klusters")


def _unit(shank: str, among_several: bool, cluster: int) -> Unit:
    name = f"{shank}_{cluster}" if among_several else str(cluster)
    return Unit(name, shank, _KIND_BY_CLUSTER.get(cluster, "sorted"))


def _read_numbers(path: Path) -> Int64s:
    parts, rest, line = [], "", 1
    for text in chain(stream_text(path, detect_encoding(path)), "\n"):
        block, newline, rest = (rest + text).rpartition("\n")
        if wrong := _NOT_A_NUMBER.search(f"{block}{newline}{rest}"):
            line += wrong.string.count("\n", 0, wrong.start())
            raise InputError(
                f"{path}, line {line}: {wrong[0][:60]!r} is not a whole number. "
                "A Klusters file has one on each line, and nothing else."
            )
        parts.append(np.array(block.split(), np.int64))
        line += block.count("\n") + len(newline)
    return np.concatenate(parts)


def _find_period_s(xml: Path, sample_rate_hz: float | None) -> Fraction:
    if sample_rate_hz is not None:
        return sample_period_s(sample_rate_hz, "--sample-rate")
    if xml.exists():
        with open_input(xml) as file, explaining_damage(xml, "XML"):
            if rate := ElementTree.parse(file).findtext("acquisitionSystem/samplingRate"):
                return sample_period_s(rate, str(xml))
    raise InputError(
        f"The sampling rate is not known: it belongs in {xml}, as acquisitionSystem/samplingRate. "
        "Put that file beside the others, or give --sample-rate HZ (not with --source)."
    )
