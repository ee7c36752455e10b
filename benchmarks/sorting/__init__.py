"""How fast and how well spikes are found in voltage. docs/voltage.md has the results."""
