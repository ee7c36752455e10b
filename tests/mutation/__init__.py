"""Mutation testing of the engine and the hub."""
