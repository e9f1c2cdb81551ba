"""What the readings say, and whether they can be believed."""
