"""The stages that run while scans arrive: demodulation, baseline, peaks."""
