"""What stands between a command and the plant: valves, stages, relays and their timers."""
