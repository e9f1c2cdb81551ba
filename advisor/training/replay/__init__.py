"""Runs the advisor over a history."""
