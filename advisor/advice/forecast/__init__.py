"""What the measured inputs and the prices will do in the hours ahead."""
