"""Relay contacts, coded as in section 8.3.4 of the FNN Steuerbox specification (STB_nnnn)."""
