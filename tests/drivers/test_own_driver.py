from support.cli import install_plugin, manual_s_code, sets, sql


def test_the_manual_s_driver_runs(start_run, tmp_path):
    env = install_plugin(
        tmp_path, manual_s_code("rigs.md"), "sources", "metronome = mylab:Metronome"
    )
    keys = sets({"target": "ch1#1", "threshold_hz": 10, "duration_s": 2})
    run = start_run("bmi-only", "--source", "metronome://", *keys, env=env)
    run.finish()
    assert sql(run.folder, "SELECT 1 FROM trials WHERE reach_ns")
