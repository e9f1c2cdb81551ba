"""Plant, advisor and operator together in simulated time, scored on the true plant."""
