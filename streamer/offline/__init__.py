"""Methods that need the whole run, for reprocessing: thin adapters to pybaselines, scipy and scikit-image."""
