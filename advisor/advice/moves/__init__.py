"""The move: choosing it, ordering its steps, and seeing it through."""
