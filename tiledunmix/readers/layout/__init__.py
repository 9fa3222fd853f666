"""Where inputs and masks lie on the canvas, and the reading of its windows."""
