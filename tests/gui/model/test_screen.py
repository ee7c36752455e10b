import pytest

from bmiloop.geometry import along
from bmiloop.gui.model.screen import Screen
from bmiloop.messages import Phase, Tick
from support.bench import protocol

BLOCKS = [{"kind": "observation"}, {"kind": "bmi"}]


def tick(block, cursor):
    return Tick(0, block, 1, 0, 0.0, 25.0, cursor, 0)


def test_the_cursor_glides_between_ticks_and_both_cursor_blocks_look_alike():
    def pictures(block):
        screen = Screen(protocol(blocks=BLOCKS))
        screen.absorb(Phase(0, 1, "go", 7), 0)
        screen.absorb(tick(block, 0.2), 0)
        screen.absorb(tick(block, 0.6), 0.1)
        return [screen.picture(now_s) for now_s in (0.1, 0.125, 0.2, 0.5)]

    assert pictures("bmi") == pictures("observation")
    for picture, share in zip(pictures("bmi"), (0.2, 0.3, 0.6, 0.6), strict=True):
        assert picture.cursor == pytest.approx(along(7, 48.5 * share))
        assert picture.corners
