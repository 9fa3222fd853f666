"""`tiledunmix view`: a page on loopback in which to explore a finished result."""
