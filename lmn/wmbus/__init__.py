"""Wireless M-Bus as the OMS profiles it, one way: from a meter, through a receiver."""
