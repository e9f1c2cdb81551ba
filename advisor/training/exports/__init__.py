"""Reads historian exports."""
