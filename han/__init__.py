"""The home area network: services for devices (CLS) and consumers (CON)."""
