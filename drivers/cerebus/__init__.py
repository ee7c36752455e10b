"""Blackrock's Cerebus, by our own implementation of its public UDP protocol."""
