"""How fast and how well spikes are found in voltage. docs/rig/voltage.md has the results."""
