"""Dictionaries of binary words, after Singh, Peyrache and Humphries.

A word says which units fired in one bin, and a dictionary how often each word came in an epoch.

- `words`: spike trains as words, and their counts
- `distance`: how far apart two dictionaries are
- `surrogates`: the words that rates alone would give
- `coding`: what a word says of a trial's outcome and of position
- `criteria`: whether behaviour was learning or stable
"""
