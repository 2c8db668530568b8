"""What runs for days: sources, the processor, the finalizer, the store, the web and the CLI."""
