"""Acoustic models' token tables: reading them, and the words that their tokens spell."""
