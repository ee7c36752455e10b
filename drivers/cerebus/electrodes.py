"""How each electrode finds its spikes, in the form that a session keeps."""

import msgspec
import numpy as np

from bmiloop.messages import ElectrodeSettings
from bmiloop.units import Unit

from .channel import ChanInfo, Detection
from .config import Config

_REJECTING = 0x10
_METHODS = {
    0x1000: "spread",
    0x2000: "histogram correlation",
    0x4000: "histogram peak count",
    0x8000: "histogram peak Fisher",
    0x10000: "hoops",
    0x20000: "manual PCA",
    0x40000: "k-means PCA",
    0x80000: "EM PCA",
    0x100000: "DBSCAN PCA",
}


def electrode_name(channel: int) -> str:
    """Such as 'ch71'."""
    return Unit.on_channel(channel, 0).electrode


def describe_electrode(source: str, info: ChanInfo, config: Config) -> ElectrodeSettings:
    """Put a channel's settings in words and microvolts. docs/rig/cerebus.md lists the details."""
    detection = info.detection

    def to_uv(steps: int) -> float | None:
        return round(steps * info.uv_per_step, 2) if info.uv_per_step else None

    basis = np.frombuffer(config.bases.get(info.channel, b""), "<f4")
    is_rejecting = detection.options & _REJECTING
    details = {
        "label": info.label,
        "uv_per_step": info.uv_per_step,
        "threshold_steps": detection.threshold,
        "auto_threshold": detection.has_auto_threshold,
        "rejection_uv": list(map(to_uv, detection.rejection)) if is_rejecting else None,
        "reference": electrode_name(detection.reference) if detection.is_referenced else None,
        "hoops": detection.hoops,
        "ellipsoids": detection.ellipsoids,
        "pca_basis": basis[: len(basis) // 3 * 3].reshape(-1, 3).tolist() or None,
        "spkopts": detection.options,
    }
    return ElectrodeSettings(
        source,
        electrode_name(info.channel),
        to_uv(detection.threshold),
        _describe_filter(detection.filter, config),
        _describe_sorting(detection),
        msgspec.json.encode(details).decode(),
    )


def _describe_filter(number: int, config: Config) -> str:
    if not number:
        return "none"
    if not (info := config.filters.get(number)):
        return f"number {number}"
    edges = ("high", *info.high_pass), ("low", *info.low_pass)
    parts = (f"{side}-pass {mhz / 1000:g} Hz, order {order}" for side, mhz, order in edges if mhz)
    return f"{info.label}: {'; '.join(parts)}"


def _describe_sorting(detection: Detection) -> str:
    if not detection.is_on:
        return "extraction off"
    return ", ".join(name for bit, name in _METHODS.items() if detection.options & bit) or "none"
