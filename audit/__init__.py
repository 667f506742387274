"""What evidence is: records, the Merkle log, evidence files and their verifier."""
