"""The scorer, and word models over sub-word tokens."""
