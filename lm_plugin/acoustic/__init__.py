"""Audio, acoustic models, and the frames that they give to a search."""
