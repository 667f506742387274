"""MQTT 3.1.1 for devices and consumers, over TLS and over WebSocket."""
