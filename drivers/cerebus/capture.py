"""A Cerebus's part in `doctor --save`: what a capture keeps, and its playback."""

from collections.abc import Sequence
from urllib.parse import urlencode

from .address import Options, locate
from .emulator.playback import play
from .framing import LAYOUTS, MONITOR, PCA_BASIS, SYSTEM, Layout, detect_layout
from .packets import (
    ADAPTIVE_FILTER,
    FILE_STATE,
    FILTINFO,
    GROUPINFO,
    PROCINFO,
    REFERENCE_FILTER,
    RUNLEVEL,
    SET_OUTPUT,
    SYSINFO,
    is_chaninfo,
)

__all__ = ["play", "trim"]

# Every other payload is blanked: waveforms, voltages, comments and a patient's details among them.
_KEPT_WHOLE = {MONITOR, SYSINFO, RUNLEVEL, PROCINFO, GROUPINFO, FILTINFO, SET_OUTPUT}
_KEPT_WHOLE |= {ADAPTIVE_FILTER, REFERENCE_FILTER}
_KEPT_BYTES = {FILE_STATE: 16, PCA_BASIS: 12}  # the state without its names; the channel alone
_KEPT_IF_UNKNOWN = 40  # of a datagram in no known version: a header, and room for a runlevel


def trim(address: str, datagrams: Sequence[bytes]) -> tuple[str, list[bytes]]:
    """Give the options that a client needs, and the datagrams with zeros for all but their form."""
    options = locate(address, Options).options
    given = options.model_dump(exclude_unset=True, exclude={"listen"})
    layout = LAYOUTS.get(options.version or "") or next(
        filter(None, map(detect_layout, datagrams)), None
    )
    if layout is None:
        return urlencode(given), [d[:_KEPT_IF_UNKNOWN].ljust(len(d), b"\0") for d in datagrams]
    return urlencode(given), [_blank(datagram, layout) for datagram in datagrams]


def _blank(datagram: bytes, layout: Layout) -> bytes:
    """It does not use `Layout.split`, since a datagram which that refuses may be the very fault."""
    blanked, offset = bytearray(len(datagram)), 0
    while (start := offset + layout.header.size) <= len(datagram):
        _, channel, kind, words = layout.header.unpack_from(datagram, offset)
        n_kept = 0
        if channel == SYSTEM:
            is_whole = kind in _KEPT_WHOLE or is_chaninfo(kind)
            n_kept = 4 * words if is_whole else min(_KEPT_BYTES.get(kind, 0), 4 * words)
        blanked[offset : start + n_kept] = datagram[offset : start + n_kept]
        offset = start + 4 * words
    return bytes(blanked)
