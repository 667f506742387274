"""Runs the links to devices that do not speak the gateway's API, and records what they see."""
