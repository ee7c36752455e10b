"""The source `mouse`, which stands in for the hand."""

import numpy as np
from PySide6.QtCore import QPointF
from typing_extensions import override

from bmiloop.host_clock import monotonic_ns
from bmiloop.messages import HAND, FromSource, Samples, no_spikes
from bmiloop.rig.source import Setup, Source

from .scene import Scene


class Mouse(Source):
    """The mouse as a hand: its place in the scene, and a firm grip while a button is down."""

    def __init__(self, setup: Setup, scene: Scene) -> None:
        super().__init__(setup)
        self._scene = scene
        self.pointer = QPointF()
        self.gripping = False

    @override
    def read(self) -> list[FromSource]:
        name, now_ns = self.setup.name, monotonic_ns()
        grip_n = 2 * self._scene.task.min_grip_n if self.gripping else 0
        sample = np.array([*self._scene.unproject(self.pointer), grip_n], np.float32)
        return [no_spikes(name, now_ns), Samples(name, HAND, np.array([now_ns]), sample)]
