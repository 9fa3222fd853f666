"""The figures of a result, and the page that shows them."""
