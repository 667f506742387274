"""HDLC on the RS-485 bus, with the gateway as its master. No I/O."""
