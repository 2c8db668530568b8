"""Self-contained, printable pages about a run and about a sequence."""
