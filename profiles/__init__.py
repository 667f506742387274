"""What a command means. Pure functions: no sockets, no clock."""
