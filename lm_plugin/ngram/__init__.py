"""Counting, smoothing, pruning and mixing of n-grams, and the ARPA format."""
