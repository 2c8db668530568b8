"""Delimited text: traces, folded matrices, wide tables and peak tables."""
