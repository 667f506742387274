"""SPINE: devices, their features, and the messages between them."""
