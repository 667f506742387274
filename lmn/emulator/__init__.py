"""Base meters in software, for the demo, for tests and for trying a gateway out."""
