"""The stored result: writing it, opening it, its report, and the posterior of single pixels."""
