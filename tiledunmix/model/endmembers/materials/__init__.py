"""Materials as groups of pure pixels: which a scene holds, how distinct they are and how they vary."""
