"""Fingerprints: what many aligned runs have in common, and where they differ."""
