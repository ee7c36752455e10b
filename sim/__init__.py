"""Simulated subjects, and the models of the papers."""
