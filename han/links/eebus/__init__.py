"""EEBUS. `ship`, `spine` and `usecases` do no I/O and know nothing of the gateway."""
