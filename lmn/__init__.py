"""The local metrological network: base meters and their protocols."""
