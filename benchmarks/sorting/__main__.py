"""Run it with `make voltage`. The ground truth takes 7 GB, and is kept for the next run."""

import argparse
import os
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from measure import describe_machine

from sorting import accuracy, speed

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "data", type=Path, help="the folder with raw-neuropixels and raw-locust-tetrode"
)
parser.add_argument("--folder", type=Path, default=Path("build/voltage"), help="for ground truth")
parser.add_argument("--only", choices=["speed", "accuracy"])
options = parser.parse_args()
options.folder.mkdir(parents=True, exist_ok=True)
print(describe_machine())
if options.only != "accuracy":
    speed.report(options.folder)
if options.only != "speed":
    accuracy.report(options.folder, options.data)
