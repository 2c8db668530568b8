"""What the laboratory has decided: the config, methods, the sample sheet and references."""
