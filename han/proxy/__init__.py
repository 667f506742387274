"""The TLS proxy channel (HKS.TLSPROXY) between a device and a market participant."""
