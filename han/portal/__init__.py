"""The consumer's portal: pages that the gateway renders, and downloads."""
