"""A reward valve on a serial port, timed by the Arduino sketch in `reward_valve`.

`board` and `monitor` hold the logic, on bytes and the time. `port_thread` owns the port, and
`device` joins the two for the engine.
"""
