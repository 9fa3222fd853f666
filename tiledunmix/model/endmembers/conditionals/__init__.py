"""The driver's half of a sweep: the parameters, drawn from the summed statistics."""
