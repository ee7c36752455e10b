"""Write each generated page into docs/."""

from pathlib import Path

from generate import PAGES

for name, render in PAGES.items():
    (Path(__file__).parents[1] / name).write_text(render(), "utf-8", newline="\n")
