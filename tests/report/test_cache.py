"""A finished report is kept only for as long as its inputs mean the same."""

import os

import pytest

from bmiloop.report.analyses import report_session
from bmiloop.results.options import Options
from support.formats import sorters
from support.formats.made import make


@pytest.mark.usefixtures("undrawn")
def test_curation_and_a_changed_table_make_a_new_report_and_nothing_else_does(tmp_path):
    (folder := tmp_path / "sorting/sorter_output").mkdir(parents=True)
    sorters.write_phy(folder, make())
    (blocks := tmp_path / "blocks.csv").write_text("kind,start_s,stop_s\nrest,0,20\n")
    options, out = Options(blocks=str(blocks)), tmp_path / "report"

    def is_made_again():
        report_session("conditioning", folder.parent, options, out)
        was_kept = (out / "report.html").read_text("utf-8") == "kept"
        (out / "report.html").write_text("kept")
        return not was_kept

    def edit(path, old, new):
        """With the same size and time, as a copy from a server may have."""
        stat = path.stat()
        path.write_text(path.read_text().replace(old, new))
        os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))

    assert is_made_again()
    (folder / "phy.log").write_text("opened")
    assert not is_made_again()
    edit(folder / "cluster_group.tsv", "0\tmua\n1\tgood", "0\tgood\n1\tmua")
    assert is_made_again()
    edit(blocks, "20", "25")
    assert is_made_again()
