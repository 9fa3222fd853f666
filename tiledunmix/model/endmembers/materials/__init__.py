"""The materials of a scene in which they vary: its varieties, their groups, and each group's pure pixels."""
