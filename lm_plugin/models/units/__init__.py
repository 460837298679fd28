"""Models of morphs or pieces that score plain words."""
