"""Class fractions from a labelled library: each pixel holds a few classes, through members of each."""
