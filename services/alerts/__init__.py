"""Raising and withdrawing alerts, and telling people of them."""
