"""A reward valve on a serial port, timed by the sketch in `reward_valve`."""
