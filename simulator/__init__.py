"""A simulated steam methane reformer, and the control system that serves it over OPC UA."""
