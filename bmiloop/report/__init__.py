"""Figures and words for what `bmiloop.results` computed. No claim is decided here."""
