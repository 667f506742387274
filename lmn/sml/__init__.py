"""The Smart Message Language, version 1.05, as base meters speak it."""
