"""From historian exports to a model, and advice replayed over them. Needs the `train` extra."""
