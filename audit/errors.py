class EvidenceError(ValueError):
    """Evidence does not prove what it says. The text names the cause."""
