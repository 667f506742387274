"""SHIP: the handshake and the framing around SPINE."""
