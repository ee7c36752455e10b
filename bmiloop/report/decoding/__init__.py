"""Which units carry the behaviour, and is it a minority? After Taouali, Rueda-Orozco and Robbe."""

from bmiloop.report.decoding.cohort import summarize
from bmiloop.report.decoding.session import analyze

__all__ = ["analyze", "summarize"]
