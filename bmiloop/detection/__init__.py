"""From voltage to spikes: pure streaming functions that sit between a driver and the hub."""
