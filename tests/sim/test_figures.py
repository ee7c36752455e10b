from xml.etree import ElementTree

import pytest

from support.cli import bmiloop, sets
from support.cortex import SMALL

BRIEF = SMALL | {"observation_min": 1, "bmi_min": 1}


@pytest.mark.long
@pytest.mark.parametrize(
    ("paper", "keys", "letters"),
    [
        ("engelhard", BRIEF, {"figure3": "EFGH"}),
        ("reinhold", {}, {"figure3": "abcd", "figure4": "ab", "figure5": "abc"}),
        ("singh", {"agents": 5}, {"figure9": "CDEFG"}),
    ],
)
def test_each_svg_has_the_paper_s_letters_as_text(paper, keys, letters, tmp_path):
    done = bmiloop("figure", paper, *sets(keys), "--out", tmp_path / "f")
    assert "findfont" not in done.stderr
    for name, expected in letters.items():
        svg = ElementTree.parse(tmp_path / f"f/{name}.svg")
        texts = [text.text for text in svg.findall(".//{*}text")]
        assert sorted(text for text in texts if len(text) == 1 and text.isalpha()) == list(expected)
