"""TLS as BSI TR-03109 asks for it: identities, contexts and a guarded listener."""
