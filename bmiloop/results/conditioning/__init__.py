"""Did the target learn, and what did the network do? Figures 1 and 3 of Engelhard et al. (2019)."""
