"""The wide area network: the management channel of the gateway administrator (GWA)."""
