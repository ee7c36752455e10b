import json
import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing, suppress

import numpy as np
import pytest

import bmiloop as api
from bmiloop.cli.files import export_path, show_info, verify_session
from bmiloop.cli.listings import list_units
from bmiloop.cli.replay import replay_path
from bmiloop.codec import encode
from bmiloop.engine.versions import RULES_VERSION
from bmiloop.messages import Connected, Gap, NewUnit, Samples, Spikes
from bmiloop.offline.runner import run_offline
from bmiloop.readers.hints import Hints
from bmiloop.report.analyses import report_session
from bmiloop.results.options import Options
from bmiloop.session.checks import DamagedSessionError
from bmiloop.session.contents import as_recording
from bmiloop.session.layout import ENTRY_TYPES, FORMAT_VERSION, Meta, table_of
from bmiloop.session.log import SessionLog
from bmiloop.session.notes import read_notes
from bmiloop.session.nwb_subject import SubjectDetails
from bmiloop.session.recovery.salvage import salvage
from bmiloop.session.yoke import read_yoke
from support.bench import new_unit, poisson_train, protocol, spikes
from support.cli import sql
from support.reference import MS, S

PAGE = 4096


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """30 s in batches of 200 ms. The last unit never fires, and one batch outgrows its page."""
    rng = np.random.default_rng(0)
    inputs = [Connected("source", "bench", "spikes"), *map(new_unit, "abcd"), spikes(0)]
    for stop_ns in range(200 * MS, 30 * S + 1, 200 * MS):
        time_ns = stop_ns - 1 - poisson_train(rng, 900 if stop_ns == 25 * S else 18, 0, 1) // 5
        inputs.append(Samples("source", "eye", np.array([stop_ns - 1]), np.ones(2, "f4")))
        inputs.append(spikes(stop_ns, time_ns, rng.integers(0, 3, len(time_ns))))
    folder = tmp_path_factory.mktemp("damage") / "S"
    run_offline(folder, Meta("replay", protocol().model_dump(mode="json"), 0, "bench"), inputs)
    return folder


@pytest.fixture(scope="module")
def whole(original):
    return api.open_session(original)


@pytest.fixture(scope="module")
def whole_entries(original):
    return read_all(original)[0]


@pytest.fixture
def session(original, tmp_path):
    return shutil.copytree(original, tmp_path / "S")


def read_all(folder):
    with closing(SessionLog(folder)) as log:
        return dict(log.entries()), log.damage


def open_damaged(folder):
    before = (folder / "session.sqlite").read_bytes()
    with pytest.warns(UserWarning, match="is damaged"):
        opened = api.open_session(folder)
    assert (folder / "session.sqlite").read_bytes() == before
    return opened, " ".join(opened.damage)


def zero_page(folder, table, child=None):
    """The table's top page, or one of those below it."""
    ((page,),) = sql(folder, "SELECT rootpage FROM sqlite_master WHERE name = ?", table)
    data = bytearray((folder / "session.sqlite").read_bytes())
    if child is not None:
        top = data[(page - 1) * PAGE :]
        cell = int.from_bytes(top[12 + 2 * child : 14 + 2 * child])
        page = int.from_bytes(top[cell : cell + 4])
    data[(page - 1) * PAGE : page * PAGE] = bytes(PAGE)
    (folder / "session.sqlite").write_bytes(data)


def assert_lost_spikes_lie_in_gaps(opened, whole):
    for name, train in whole.spikes.items():
        lost_ns = np.setdiff1d(train, opened.spikes[name])[:, None]
        inside = (opened.gaps["start_ns"] <= lost_ns) & (lost_ns < opened.gaps["stop_ns"])
        assert inside.any(axis=1).all()


def test_salvage_of_a_whole_session_changes_nothing(session):
    copy = salvage(session)
    assert copy.damage == api.open_session(session).damage == []
    for kind in ENTRY_TYPES:
        query = f"SELECT * FROM {table_of(kind)}"
        cursor = copy.db.execute(query)
        assert cursor.fetchall() == sql(session, query)
        # Salvage knows a column by its position.
        assert [name for name, *_ in cursor.description] == ["seq", *kind.__struct_fields__]


@pytest.mark.parametrize(
    "change",
    [
        "DELETE FROM spikes",
        "UPDATE spikes SET unit = x'01'",
        "UPDATE spikes SET time_ns = zeroblob(8), unit = x'07000000'",
        "UPDATE spikes SET watermark_ns = 1 << 60",
    ],
)
def test_a_lost_batch_is_a_gap_also_in_a_replay(session, whole, change, tmp_path, capsys):
    sql(session, f"{change} WHERE watermark_ns = 10000000000")
    opened, damage = open_damaged(session)
    assert "1 entry is missing between 9.8 and 10.2 s" in damage
    assert_lost_spikes_lie_in_gaps(opened, whole)
    with closing(SessionLog(session)) as log:
        assert [gap[:2] for gap in as_recording(log).breaks] == [(9800 * MS, 10200 * MS)]
    replay_path(session, None, [], tmp_path / "again", None, Hints())
    assert sql(tmp_path / "again", "SELECT start_ns FROM gaps") == [(9800 * MS,)]
    assert "1 entry is missing" in capsys.readouterr().err


def test_a_garbled_tick_stops_no_replay(session, tmp_path, capsys):
    sql(session, "UPDATE ticks SET time_ns = 'x' WHERE time_ns = 2e9")
    replay_path(session, None, [], tmp_path / "again", None, Hints())
    assert "from ticks" in capsys.readouterr().err


@pytest.mark.parametrize("time_s", [10, 30])
@pytest.mark.parametrize("value", ["'x'", "1 << 60"])
def test_units_are_listed_despite_a_garbled_watermark(session, time_s, value):
    sql(session, f"UPDATE spikes SET watermark_ns = {value} WHERE watermark_ns = ?", time_s * S)
    assert next(list_units(session, "a")) == "Over the last 30 s:"


def test_entries_after_a_zeroed_page_are_read(session, whole, whole_entries):
    zero_page(session, "spikes", child=2)
    entries, damage = read_all(session)
    lost = [seq for seq, old in whole_entries.items() if type(entries.get(seq)) is not type(old)]
    assert 0 < len(lost) < 20
    assert {type(whole_entries[seq]) for seq in lost} == {Spikes}
    assert damage[0].startswith(f"{len(lost)} entries are missing between")
    assert damage[0].endswith("from spikes.")
    assert_lost_spikes_lie_in_gaps(open_damaged(session)[0], whole)


def test_lost_ticks_are_no_gap(session):
    zero_page(session, "ticks", child=1)
    opened, damage = open_damaged(session)
    assert "from ticks." in damage
    assert not len(opened.gaps["start_ns"])


def test_rows_are_found_without_the_page_that_leads_to_them(session, whole):
    zero_page(session, "ticks")
    opened, damage = open_damaged(session)
    assert opened.ticks["count"].tolist() == whole.ticks["count"].tolist()
    assert "ticks" in damage


def test_every_command_reads_a_file_that_is_cut_short(session, tmp_path, capsys):
    data = (session / "session.sqlite").read_bytes()
    (session / "session.sqlite").write_bytes(data[: -3 * PAGE - 100])
    opened, damage = open_damaged(session)
    assert len(opened.spikes["a"]) > 300
    show_info(session, True, Hints())
    assert json.loads(capsys.readouterr().out)["damage"] == opened.damage
    export_path(session, tmp_path / "csv", None, SubjectDetails(), Hints())
    assert opened.damage[0] in capsys.readouterr().err
    results = report_session("conditioning", session, Options(), tmp_path / "report")
    assert damage in results["answer"][-1]
    with pytest.raises(api.BmiloopError, match=r"Up to there, its inputs give its \d+ ticks"):
        verify_session(session)


@pytest.mark.parametrize("lost", ["a", "b", "c", "ab", "abcd"])
def test_a_lost_unit_shifts_no_name(session, whole, lost):
    sql(session, "DELETE FROM units WHERE instr(?, name)", lost)
    opened, damage = open_damaged(session)
    assert "Rows of units are lost" in damage
    for index, name in enumerate("abc"):
        train = opened.spikes[f"lost-{index}" if name in lost else name]
        assert train.tolist() == whole.spikes[name].tolist()


def test_samples_of_the_wrong_length_are_left_out(session):
    sql(session, "UPDATE samples SET data = zeroblob(4) WHERE seq = (SELECT min(seq) FROM samples)")
    opened, damage = open_damaged(session)
    assert damage.endswith("from samples.")
    assert opened.signals["eye"].data.shape == (149, 2)


def test_a_lost_reward_is_named(session):
    sql(session, "DELETE FROM rewards WHERE number = 2")
    assert "1 of the rewards" in open_damaged(session)[1]


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE rewards SET cause = 'bmx' WHERE number = 2",
        "UPDATE rewards SET time_ns = 'x' WHERE number = 2",
        "UPDATE ticks SET block = x'ff' WHERE time_ns = 2e9",
    ],
)
def test_no_session_is_yoked_to_one_with_a_garbled_reward_or_tick(session, change):
    yoked = protocol(yoke=str(session))
    assert len(read_yoke(yoked)[0].rewarded) > 2
    sql(session, change)
    with pytest.raises(api.InputError, match="its rewards are not all known"):
        read_yoke(yoked)


def test_a_note_whose_time_is_garbled_is_kept(session):
    sql(session, "UPDATE events SET kind = 'note', time_ns = 'x' WHERE kind = 'target'")
    with closing(SessionLog(session)) as log:
        assert read_notes(log) == ["0:00 a"]


def test_a_dropped_table_is_damage_only_if_it_leaves_holes(session, whole_entries):
    sql(session, "DROP TABLE yokes")
    sql(session, "ALTER TABLE spikes DROP COLUMN bin_ns")
    sql(session, "ALTER TABLE gaps DROP COLUMN electrode")
    entries, damage = read_all(session)
    assert (encode(entries), damage) == (encode(whole_entries), [])
    sql(session, "DROP TABLE spikes")
    opened, damage = open_damaged(session)
    assert "no table spikes" in damage
    assert len(opened.ticks["count"]) > 290 and len(opened.gaps["start_ns"]) == 1


def test_the_wal_is_read_and_its_absence_is_told(session, tmp_path):
    sql(session, "DELETE FROM events WHERE kind = 'finished'")
    sql(session, "UPDATE meta SET value = value - 1 WHERE key = 'entries'")  # as if never written
    with closing(sqlite3.connect(session / "session.sqlite")) as db:
        with db:
            db.execute("UPDATE ticks SET count = 77")
        copy = shutil.copytree(session, tmp_path / "copy")
    assert api.open_session(copy).damage == []
    assert salvage(copy).db.execute("SELECT DISTINCT count FROM ticks").fetchall() == [(77,)]
    (copy / "session.sqlite-wal").unlink()
    assert "stops at 30.0 s without an end" in open_damaged(copy)[1]


def early_wal(folder):
    """Let the session grow, and give its write-ahead log from before that."""
    with closing(sqlite3.connect(folder / "session.sqlite", isolation_level=None)) as db:
        db.execute("UPDATE ticks SET count = 77")
        wal = (folder / "session.sqlite-wal").read_bytes()
        db.execute("UPDATE ticks SET count = 78")
        db.execute("CREATE TABLE growth AS SELECT zeroblob(50000)")
    return wal


def test_a_wal_left_from_an_earlier_copy_hides_nothing(session):
    (session / "session.sqlite-wal").write_bytes(early_wal(session))
    opened, damage = open_damaged(session)
    assert set(opened.ticks["count"]) == {78}
    assert damage.startswith("session.sqlite-wal is older than session.sqlite")


def test_the_wal_of_an_empty_file_is_kept(session):
    (session / "session.sqlite-wal").write_bytes(wal := early_wal(session))
    (session / "session.sqlite").write_bytes(b"")
    with pytest.raises(api.InputError, match="is empty"):
        api.open_session(session)
    assert (session / "session.sqlite-wal").read_bytes() == wal


@pytest.mark.parametrize("lost_bytes", [100, PAGE])
def test_a_file_without_its_header_gives_every_entry(session, whole_entries, lost_bytes):
    with (session / "session.sqlite").open("r+b") as file:
        file.write(bytes(lost_bytes))
    entries, damage = read_all(session)
    assert encode(entries) == encode(whole_entries)
    assert damage == [f"The file's header is lost, so it is read as format {FORMAT_VERSION}."]


def test_a_file_of_anything_else_is_refused(session):
    (session / "session.sqlite").write_bytes(b"unit,time_s\n" * 1000)
    with pytest.raises(api.InputError, match=r"meta.*is beyond reading"):
        api.open_session(session)


def test_a_key_of_a_later_release_is_not_taken_for_damage(session):
    change = "UPDATE meta SET value = json_set(value, ?, ?) WHERE key = ?"
    sql(session, change, "$.reward.flavour", "apple", "protocol")
    sql(session, change, "$.bmiloop", "99.0", "versions")
    with pytest.raises(api.InputError, match=r"bmiloop 99\.0.*reward\.flavour\. Upgrade"):
        api.open_session(session)


def pretend_later_rules(folder):
    sql(folder, "UPDATE meta SET value = ? WHERE key = 'rules_version'", RULES_VERSION + 1)


NOVELTIES = {
    "kind 'jackpot' in events": "UPDATE events SET kind = 'jackpot' WHERE kind = 'target'",
    "outcome 'fled' in trials": "UPDATE trials SET outcome = 'fled' WHERE number = 2",
    "cause 'bonus' in rewards": "UPDATE rewards SET cause = 'bonus' WHERE number = 2",
    "table licks": "ALTER TABLE block_stops RENAME TO licks",
}


@pytest.mark.parametrize("novelty", NOVELTIES)
def test_what_we_do_not_know_is_damage_unless_later_rules_wrote_it(session, novelty):
    sql(session, NOVELTIES[novelty])
    assert "1 entry is missing" in open_damaged(session)[1]
    pretend_later_rules(session)
    with pytest.raises(api.InputError, match=f"does not know its {novelty}. Upgrade bmiloop"):
        api.open_session(session)


def test_later_rules_that_logged_nothing_new_can_be_read(session):
    pretend_later_rules(session)
    sql(session, "CREATE TABLE licks (seq INTEGER PRIMARY KEY)")
    assert api.open_session(session).damage == []
    zero_page(session, "trials")
    assert "from trials" in open_damaged(session)[1]


def test_damage_does_not_hide_the_need_to_upgrade(session):
    pretend_later_rules(session)
    sql(session, NOVELTIES["kind 'jackpot' in events"])
    zero_page(session, "trials")
    with pytest.raises(api.InputError, match="Upgrade bmiloop"):
        api.open_session(session)


def test_recovery_is_imported_only_for_a_damaged_session(session, original, tmp_path):
    sql(session, "DELETE FROM rewards WHERE number = 2")
    older = shutil.copytree(original, tmp_path / "older")
    sql(older, "DROP TABLE yokes")
    running = shutil.copytree(original, tmp_path / "running")
    script = (
        "import sys, bmiloop\n"
        "for folder in sys.argv[1:]:\n"
        "    bmiloop.open_session(folder)\n"
        "    print('bmiloop.session.recovery' in sys.modules)"
    )
    with closing(sqlite3.connect(running / "session.sqlite", isolation_level=None)) as recorder:
        recorder.execute("UPDATE ticks SET count = 77")  # which stays in the write-ahead log
        command = [sys.executable, "-c", script, original, older, running, session]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "False", "False", "True"]


@pytest.mark.parametrize("trials", [8, pytest.param(300, marks=pytest.mark.long)])
def test_random_damage_is_told_or_harmless(session, trials):
    path, rng = session / "session.sqlite", np.random.default_rng(trials)
    whole = path.read_bytes()
    entries, _ = read_all(session)
    opened = 0
    for _ in range(trials):
        data, at = bytearray(whole), int(rng.integers(len(whole)))
        page = slice(at // PAGE * PAGE, (at // PAGE + 1) * PAGE)
        harm = rng.choice(["cut", "zero", "garble", "flip"])
        if harm == "cut":
            del data[at:]
        elif harm == "flip":
            data[at : at + 8] = rng.bytes(8)
        else:
            data[page] = bytes(PAGE) if harm == "zero" else rng.bytes(PAGE)
        path.write_bytes(data)
        try:
            found, damage = read_all(session)
        except DamagedSessionError:
            continue
        opened += 1
        show_info(session, False, Hints())
        with warnings.catch_warnings(action="ignore"):
            api.open_session(session)
        with suppress(api.BmiloopError):
            verify_session(session)
            assert not damage
        if not damage:
            assert found.keys() == entries.keys() or harm == "flip", (harm, at)
        if harm != "flip" and whole[page][0]:  # the tail of a long value has no structure to check
            kept = {seq: e for seq, e in found.items() if not isinstance(e, Gap | NewUnit)}
            assert all(encode(e) == encode(entries[seq]) for seq, e in kept.items()), (harm, at)
    assert opened > trials / 2
