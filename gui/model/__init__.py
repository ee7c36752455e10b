"""What the windows show, kept apart from Qt."""
