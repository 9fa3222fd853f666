"""Getting workers and sending them tasks. Nothing here knows of unmixing."""
