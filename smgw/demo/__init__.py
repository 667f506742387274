"""`smgw demo`: GWA, gateway, device and meter in one process, on real sockets and a pty."""
