"""The engine with no rig around it: replay, simulation and verification, as fast as they go."""
