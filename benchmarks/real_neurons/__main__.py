"""Print the table of false alarms and power on real neurons, in Markdown."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from threadpoolctl import threadpool_limits

from real_neurons.shams import HALVES, read_recordings, share

PARTS = "learned", "controls", "network", "states", "dictionary", "decoding"


def measure(part, folder, half):
    with threadpool_limits(1):
        return list(import_module(f"real_neurons.{part}").rows(read_recordings(folder, half)))


def describe(outcomes):
    if len(outcomes) < 50:
        return f"{outcomes.count(True)} of {len(outcomes)}"
    return f"{share(outcomes):.{1 if share(outcomes) < 0.1 else 0}%} of {len(outcomes):,}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="of recordings: see docs/analysis/drift.md")
    parser.add_argument("--half", choices=HALVES, default="report")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    given = parser.parse_args()
    if not read_recordings(given.folder, given.half):
        parser.error(f"{given.folder} has too few .npz files.")
    print("| Claim | Design | False alarms | Found when planted |\n| --- | --- | --- | --- |")
    with ProcessPoolExecutor() as pool:
        jobs = [pool.submit(measure, part, given.folder, given.half) for part in given.only]
        for row in (row for job in jobs for row in job.result()):
            found = "; ".join(f"{what}: {describe(each)}" for what, each in row.planted.items())
            print(f"| {row.claim} | {row.design} | {describe(row.shams)} | {found} |", flush=True)


if __name__ == "__main__":
    main()
