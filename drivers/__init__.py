"""Hardware: spike sources, hand input, reward devices, and their emulators."""
