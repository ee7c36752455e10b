"""Blackrock's Cerebus, by our own implementation of its public UDP protocol.

`handshake`, `client`, `stream` and `pulses` hold the protocol's logic. They take datagrams and the
time, and return what to send and report. `connection` and `output` own the sockets and the clock.
With `voltage=` in the address, `voltage_stream` and `voltage_source` stand in for `stream` and
`source`. An NSP is Blackrock's Neural Signal Processor, and Central is their program that runs it.
"""
