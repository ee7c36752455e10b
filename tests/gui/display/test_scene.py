import pytest
from PySide6.QtCore import QPointF

from bmiloop.geometry import along
from bmiloop.gui.display.mouse import Mouse
from bmiloop.gui.display.scene import Scene
from bmiloop.gui.model.screen import Picture, Screen
from bmiloop.messages import Phase
from bmiloop.rig.source import Setup
from support.bench import protocol


@pytest.fixture
def scene(show):
    scene = show(Scene(protocol().movement), 800, 600)
    scene.setUpdatesEnabled(True)
    return scene


def test_the_eight_targets_stand_apart_and_the_mouse_can_reach_each(scene):
    places = []
    for direction in range(8):
        scene.show_picture(Picture(target=(target := along(direction, 48.5))), scene.task)
        place, scale = scene.project(target)
        assert scene.unproject(place) == pytest.approx(target)
        assert scene.unproject(QPointF(400, 300)) == pytest.approx((0, 0, 0))
        assert scene.grab().toImage().pixelColor(place.toPoint()).red() > 150
        assert all((place - other).manhattanLength() > 16 * scale for other in places)
        places.append(place)


def test_the_photodiode_patch_changes_with_each_phase(scene):
    screen, seen = Screen(protocol()), []
    for name in ("go", "interval", "go"):
        screen.absorb(Phase(0, 1, name, None), 0)
        scene.show_picture(screen.picture(0), screen.task)
        seen.append(scene.grab().toImage().pixelColor(5, 300).name())
    assert seen == ["#ffffff", "#000000", "#ffffff"]


@pytest.mark.parametrize("gripping", [False, True])
def test_the_mouse_is_a_hand_that_grips_with_a_button(scene, gripping):
    mouse = Mouse(Setup("mouse", protocol(), name="hand", role="hand"), scene)
    scene.show_picture(Picture(target=(target := along(3, 48.5))), scene.task)
    mouse.pointer, mouse.gripping = scene.project(target)[0], gripping
    *place, grip_n = mouse.read()[-1].data
    assert place == pytest.approx(target)
    assert (grip_n >= protocol().movement.min_grip_n) == gripping
