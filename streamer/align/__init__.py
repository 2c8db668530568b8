"""Matching a run to a reference, and mapping places and images between them."""
