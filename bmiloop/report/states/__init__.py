"""`bmiloop analyze states`: Figure 2 of Engelhard et al. (2019), for a session or a cohort."""

from bmiloop.report.states.cohort import summarize
from bmiloop.report.states.session import analyze

__all__ = ["analyze", "summarize"]
