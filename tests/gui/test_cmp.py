import pytest

from bmiloop.errors import InputError
from bmiloop.gui.cmp import read_cmp

CMP = "// a comment\nArray 1025-0302\n//col row bank elec label\n0\t1\tA\t2\te1\n9 8 c 32\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_map_file_places_channels_by_bank_and_pin(tmp_path, encoding):
    (path := tmp_path / "a.cmp").write_text(CMP, encoding, newline="\r\n")
    assert read_cmp(path) == {"ch2": (0, 1), "ch96": (9, 8)}


@pytest.mark.parametrize(("line", "words"), [("1 1 A 33", "line 6"), ("0 1 B 1", "twice")])
def test_a_bad_line_of_a_map_is_named(tmp_path, line, words):
    (path := tmp_path / "a.cmp").write_text(CMP + line)
    with pytest.raises(InputError, match=words):
        read_cmp(path)
