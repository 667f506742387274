"""Links drive devices that do not speak the gateway's own API."""
