"""The operator's console and the subject's display. Both are plain clients of the graph."""
