"""Resolving overlapped peaks into compounds."""
