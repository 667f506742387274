"""The gateway: use cases, store, keys and TLS, configuration, command line and demo."""
