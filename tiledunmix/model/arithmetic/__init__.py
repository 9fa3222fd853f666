"""What every kernel is built from: compilation, random streams and vectorised draws."""
