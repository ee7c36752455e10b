"""Delimited text as people save it: its header, cells, numbers and labels.

Spike tables (`readers.spike_table`) and tables of trials (`readers.sheet`) are both built on this.
"""
