"""Judging runs: metrics, rules and control charts."""
