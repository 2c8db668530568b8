"""The HTTP side: the API, metrics and health."""
