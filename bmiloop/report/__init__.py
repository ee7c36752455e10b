"""Figures and words for what `bmiloop.results` computed. No statistic is computed here."""
