"""`bmiloop figure`."""

import json
from pathlib import Path

from bmiloop.cli.output import progress_bar
from bmiloop.errors import InputError
from bmiloop.plugins import installed
from bmiloop.protocol import parse_settings
from bmiloop.report.style import paper_style, save_figure
from bmiloop.session.writer import require_new


def draw_paper(paper: str, settings: list[str], seed: int, folder: Path) -> None:
    """Run a paper's model, and save its figures and results.json in a new folder."""
    papers = installed("figures")
    if paper not in papers:
        raise InputError(f"There is no model {paper}. Choose from: {', '.join(sorted(papers))}.")
    require_new(folder)
    folder.mkdir(parents=True, exist_ok=True)
    changes = parse_settings(settings)
    with paper_style(), progress_bar("Simulating") as show:
        figures, results = papers[paper].load()(changes, seed, show)
        for name, figure in figures.items():
            save_figure(figure, folder / name)
    text = json.dumps({"seed": seed, "settings": changes, **results}, indent=2)
    (folder / "results.json").write_text(text, "utf-8")
    print(f"{text}\nWrote {', '.join(sorted(file.name for file in folder.iterdir()))} in {folder}")
