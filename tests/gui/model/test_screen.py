import pytest

from bmiloop.geometry import along
from bmiloop.gui.model.screen import Screen
from bmiloop.messages import Phase, Setting, Tick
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


def test_a_repeated_block_is_shown_with_its_changed_distance_whatever_an_older_status_says():
    screen = Screen(protocol(blocks=BLOCKS))
    for entry in (
        Setting(0, "movement.distance_mm", "30", "48.5", "operator"),
        Phase(0, 1, "go", 7),
        tick("bmi (2)", 0),
    ):
        screen.absorb(entry, 0)
    screen.catch_up({"movement.distance_mm": "40", "movement.radius_mm": "5"})
    assert (screen.picture(0).target, screen.task.radius_mm) == (along(7, 30), 5)
