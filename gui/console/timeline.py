"""The protocol's blocks in a row, from which the operator can go to one."""

from PySide6.QtCore import QRectF, Qt, Signal
from PySide6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from PySide6.QtWidgets import QWidget
from typing_extensions import override

from bmiloop.clock import NS_PER_S
from bmiloop.protocol.schema import Block

from ..model.feeds import Feed
from ..theme import BLOCKS, TEXT, em

_OPEN_ENDED_S = 600  # how wide a block with no set length is drawn


class Timeline(QWidget):
    """A block is wider if planned to be longer, and lit as far as it has run."""

    picked = Signal(str)

    def __init__(self, feed: Feed) -> None:
        super().__init__()
        self._feed = feed
        self.setMinimumSize(em(10), em(2))

    def areas(self) -> list[tuple[QRectF, Block]]:
        """Where each block is drawn."""
        protocol = self._feed.protocol
        planned_s = [b.duration_s or protocol.duration_s or _OPEN_ENDED_S for b in protocol.blocks]
        # Widths go by the square root, so that a short block still has room for its label.
        weights = [seconds**0.5 for seconds in planned_s]
        areas, left = [], 0.0
        for block, weight in zip(protocol.blocks, weights, strict=True):
            width = self.width() * weight / sum(weights)
            areas.append((QRectF(left, 0, width - em(0.2), self.height() - 1), block))
            left += width
        return areas

    @override
    def mousePressEvent(self, event: QMouseEvent) -> None:
        for area, block in self.areas():
            if area.contains(event.position()):
                self.picked.emit(block.label)

    @override
    def paintEvent(self, event: QPaintEvent) -> None:
        feed = self._feed
        with QPainter(self) as painter:
            for area, block in self.areas():
                colour, is_running = QColor(BLOCKS[block.kind]), block is feed.block
                painter.fillRect(area, colour.darker(380))
                unlit = (1 - self._share_done(block)) * area.width()
                painter.fillRect(area.adjusted(0, 0, -unlit, 0), colour.darker(150))
                text = feed.tick.block if is_running and feed.tick else block.label
                if block is feed.next_block:
                    text = f"{text} (again next)" if is_running else f"{text} (next)"
                text = painter.fontMetrics().elidedText(
                    text or "", Qt.TextElideMode.ElideMiddle, int(area.width())
                )
                painter.setPen(QPen(QColor(TEXT if is_running else "#b4bcc7")))
                painter.drawText(area, Qt.AlignmentFlag.AlignCenter, text)
                if is_running:
                    painter.drawRect(area)

    def _share_done(self, block: Block) -> float:
        feed, status = self._feed, self._feed.status
        if status and block is feed.block:
            return min(
                status.block_ns / (status.outlook.block_ends_ns or _OPEN_ENDED_S * NS_PER_S), 1
            )
        spans = (span for span in feed.record.blocks if span.start_ns <= feed.now_ns)
        return float(any(span.label == block.label for span in spans))
