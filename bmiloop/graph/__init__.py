"""The live loop: supervised processes that talk msgpack over ZeroMQ."""
