"""Amounts of targets."""
