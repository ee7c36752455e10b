"""Did conditioning leave a trace in rest activity? After Singh, Peyrache and Humphries."""

from bmiloop.report.dictionary.cohort import summarize
from bmiloop.report.dictionary.session import analyze

__all__ = ["analyze", "summarize"]
