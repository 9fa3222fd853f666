"""What is done to a finished result: labelling, totals, validating and calibrating."""
