"""Figures 3 to 5 of Reinhold: ringing, silencing and return in the two-area model."""

from collections.abc import Callable, Mapping
from typing import Any

from matplotlib.figure import Figure

from bmiloop.arrays import Float64s
from bmiloop.protocol.load import apply_settings

from ..two_area.model import V1_E, V2_E
from .draw import draw_full, draw_linear, draw_rectified
from .experiments import Settings, linear_circuits, run_full, run_linear, run_rectified
from .measures import measure_ringing, share_of, slowest_mode

_FREE_RINGING_MS = slice(100, 600)  # the stimulus and the faster modes are over by then
_SILENT_AFTER_MS = 10  # the light acts through the inhibitory cells, which take this long
_RETURN_FROM_MS, _RETURN_TO_MS = 50, 250  # after the light


def reproduce(
    changes: Mapping[str, str], seed: int, on_progress: Callable[[float], None]
) -> tuple[dict[str, Figure], dict[str, Any]]:
    """Run the model with these changes of `Settings`. Give its figures and numbers by name.

    The model has no noise, so the seed changes nothing.
    """
    settings = apply_settings(Settings, {}, changes, "reinhold")
    linear, rectified, full = run_linear(settings), run_rectified(settings), run_full(settings)

    def returns(*names: str) -> dict[str, float | None]:
        return {
            name: _silencing(getattr(full, name), full.unlit, settings)["v1_return"]
            for name in names
        }

    results = {
        "linear": {
            name: {
                "measured": _ringing(getattr(linear, name)),
                "eigenvalue": slowest_mode(circuit)._asdict(),
            }
            for name, circuit in linear_circuits(settings).items()
        },
        "rectified": {
            "ringing": _ringing(rectified.pulse),
            "unmatched_ringing": _ringing(rectified.unmatched),
            "matched_ringing": _ringing(rectified.matched),
            **_silencing(rectified.lasting_lit, rectified.lasting_unlit, settings),
        },
        "full": {
            "ringing": _ringing(full.unlit),
            **_silencing(full.lit, full.unlit, settings),
            "return_after_lesion": returns(
                "without_slow_current",
                "without_feedback",
                "feedback_cut_at_light",
                "feedback_cut_unlit",
            ),
            "return_after_erasing": returns(
                "v2_erased", "v1_slow_current_erased", "both_slow_currents_erased"
            ),
        },
    }
    figures = {
        "figure3": draw_linear(linear, settings),
        "figure4": draw_rectified(rectified, linear, settings),
        "figure5": draw_full(full, settings),
    }
    on_progress(1)
    return figures, results


def _ringing(run: Float64s) -> dict[str, float] | None:
    ringing = measure_ringing(run[_FREE_RINGING_MS, V1_E])
    return ringing._asdict() if ringing else None


def _silencing(lit: Float64s, unlit: Float64s, settings: Settings) -> dict[str, float | None]:
    """Firing during the light and after it, each as a share of that in the run with no light."""
    on_ms, off_ms = settings.lit_ms.start, settings.lit_ms.stop
    during = slice(on_ms + _SILENT_AFTER_MS, off_ms)
    after = slice(off_ms + _RETURN_FROM_MS, off_ms + _RETURN_TO_MS)
    return {
        "v1_in_light": share_of(lit[during, V1_E], unlit[during, V1_E]),
        "v2_in_light": share_of(lit[during, V2_E], unlit[during, V2_E]),
        "v1_return": share_of(lit[after, V1_E], unlit[after, V1_E]),
    }
