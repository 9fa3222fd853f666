"""The noise of each band, the axes that hold the signal, and the count of materials."""
