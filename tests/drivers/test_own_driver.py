import re
from pathlib import Path

from support.cli import sets, sql


def test_the_manual_s_driver_runs(start_run, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/rigs.md").read_text("utf-8")
    (tmp_path / "mylab.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    (info := tmp_path / "mylab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mylab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[bmiloop.sources]\nmetronome = mylab:Metronome\n")
    keys = sets({"target": "ch1#1", "threshold_hz": 10, "duration_s": 2})
    run = start_run("bmi-only", "--source", "metronome://", *keys, env={"PYTHONPATH": tmp_path})
    run.finish()
    assert sql(run.folder, "SELECT 1 FROM trials WHERE reach_ns")
