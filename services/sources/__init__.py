"""Where runs come from. Each source turns its input into start, scans and stop."""
