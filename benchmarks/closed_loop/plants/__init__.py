"""Simulated plants that know their own truth. Each is a `Process`."""
