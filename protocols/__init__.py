"""The shipped protocols, as commented TOML to read and copy."""
