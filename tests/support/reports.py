"""Writing reports through the command, and reading them back."""

import json

from bmiloop import analyze
from support.cli import bmiloop


def write_report(kind, paths, folder, **options):
    """Run the command. Check that `bmiloop.analyze` gives the same numbers, and give the answer."""
    flags = [word for key, value in options.items() for word in (f"--{key}", value)]
    bmiloop("analyze", kind, *paths, *flags, "--out", folder)
    return answer_beside(analyze(kind, paths, **options), folder)


def answer_beside(numbers, folder):
    stored = json.loads((folder / "results.json").read_text())
    answer = stored.pop("answer")
    del stored["provenance"]
    assert numbers == stored
    return answer


def count_figures(folder):
    """Give the number of figures, all of which must be both on the page and in files."""
    files = list(folder.glob("figures/*.svg"))
    assert (folder / "report.html").read_text("utf-8").count("<img") == len(files)
    return sum("<svg" in file.read_text("utf-8") for file in files)
