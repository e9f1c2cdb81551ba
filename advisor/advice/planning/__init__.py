"""From the belief to a front and a target."""
