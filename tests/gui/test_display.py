import pytest
from PySide6.QtCore import QPointF

from bmiloop.geometry import along
from bmiloop.gui.display.scene import Scene
from bmiloop.gui.model.screen import Picture, Screen
from bmiloop.messages import Phase, Tick
from support.bench import protocol
from support.cli import sets, sql, wait_until

BLOCKS = [{"kind": "observation"}, {"kind": "bmi"}]


def tick(block, cursor):
    return Tick(0, block, 1, 0, 0.0, 25.0, cursor, 0)


@pytest.fixture
def scene(qtbot):
    qtbot.addWidget(scene := Scene(protocol().movement))
    scene.resize(800, 600)
    return scene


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


def test_the_eight_targets_stand_apart_and_the_mouse_can_reach_each(scene):
    places = []
    for direction in range(8):
        scene.show_picture(Picture(target=(target := along(direction, 48.5))))
        place, scale = scene.project(target)
        assert scene.unproject(place) == pytest.approx(target)
        assert scene.unproject(QPointF(400, 300)) == pytest.approx((0, 0, 0))
        assert scene.grab().toImage().pixelColor(place.toPoint()).red() > 150
        assert all((place - other).manhattanLength() > 16 * scale for other in places)
        places.append(place)


def test_the_photodiode_patch_changes_with_each_phase(scene):
    screen, seen = Screen(protocol(blocks=BLOCKS)), []
    for name in ("go", "interval", "go"):
        screen.absorb(Phase(0, 1, name, None), 0)
        scene.show_picture(screen.picture(0))
        seen.append(scene.grab().toImage().pixelColor(5, 300).name())
    assert seen == ["#ffffff", "#000000", "#ffffff"]


def test_the_mouse_is_a_hand_and_a_killed_display_comes_back(start_run, table):
    options = "--source", table, "--hand", "mouse", *sets({"movement.start_limit_ms": 500})
    run = start_run("demo", *options, env={"QT_QPA_PLATFORM": "offscreen"}, windows=True)
    wait_until(lambda: sql(run.folder, "SELECT 1 FROM trials WHERE outcome = 'no_start'"))
    run.children()["display"].kill()
    run.run_for(0.5)
    ((before,),) = sql(run.folder, "SELECT count(*) FROM samples")
    wait_until(lambda: sql(run.folder, "SELECT count(*) FROM samples")[0][0] > before + 20)
    run.children()
    run.stop()
