"""The start window: all that an operator does before and between sessions."""
