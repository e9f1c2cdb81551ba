"""One belief about the plant: the model as prior, and what measurements have added."""
