"""The balanced cortex of Engelhard et al. (2019), and the animal that we put around it."""
