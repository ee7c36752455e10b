"""Figures and reports, a layer above the analyses."""
