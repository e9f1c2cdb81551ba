"""Fits a model to a history."""
