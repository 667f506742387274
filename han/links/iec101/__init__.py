"""IEC 60870-5-101: the gateway as the controlling station on an unbalanced serial line."""
