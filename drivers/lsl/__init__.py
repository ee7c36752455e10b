"""Lab Streaming Layer: spikes and the hand in; markers, the cursor and rewards out.

`client`, `valve` and `player` hold the logic, on samples and the time, and need no liblsl.
`source`, `device`, `publisher` and `emulator` own the streams and the clock.
"""
