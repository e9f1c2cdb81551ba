"""`advisor rehearse`: the real daemon and display, against a stand-in plant made from the model."""
