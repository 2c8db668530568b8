"""What happens to a run while its scans arrive: choosing the period, folding, and raising alerts."""
