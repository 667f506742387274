"""Base meters on the wired LMN: pairing, TLS and SML inside HDLC."""
