import gzip

import pytest

from bmiloop.errors import InputError
from bmiloop.readers import read_recording
from support.nev import spike, write_nev

TABLE = b"unit,time_s\n1,0.5\n"


@pytest.mark.parametrize("name", ["a.nev", "A.NEV", "a.Nev", "a.csv", "a"])
def test_a_nev_file_under_any_name(tmp_path, name):
    assert read_recording(write_nev(tmp_path / name, [spike(1)])).format == "Blackrock NEV 2.3"


@pytest.mark.parametrize("name", ["a.csv", "A.CSV", "a.txt", "a.xls", "a"])
def test_a_table_under_any_name(tmp_path, name):
    (tmp_path / name).write_bytes(TABLE)
    assert read_recording(tmp_path / name).format == "spike table"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.XLSX", b"PK\x03\x04\x14\x00", "is cut short or damaged, or is not a workbook"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as .xlsx or CSV"),
        ("a.pkl", b"\x80\x04" + bytes(100), "is a pickle"),
        ("a.csv.gz", gzip.compress(TABLE, mtime=0), "is compressed"),
        ("a.ns5", b"NEURALCD\x02\x03", "ends inside its header"),
        ("a.bin", b"WHAT" + bytes(100), "unknown format"),
        ("a.pl2", bytes(100), "Export it as PLX"),
        ("a.nwb", TABLE, "not an NWB file"),
        ("a.NEV", TABLE, "not a Blackrock NEV file"),
    ],
    ids=[
        "empty",
        "workbook",
        "xls",
        "pickle",
        "gzip",
        "nsx",
        "unknown",
        "pl2",
        "false nwb",
        "false nev",
    ],
)
def test_other_files_are_refused_with_the_way_out(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name)


@pytest.mark.parametrize(("name", "message"), [("a.nev", "does not exist"), (".", "is a folder")])
def test_paths_that_are_not_files(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / name)


def test_a_neuralynx_nev_is_refused_by_name(shared):
    with pytest.raises(InputError, match="is a Neuralynx file"):
        read_recording(shared / "data/neuralynx-nev/Events.nev")
