"""The HTTP API and the display."""
