"""The asyncio shell: WebSockets, mDNS, and one live connection for each peer."""
