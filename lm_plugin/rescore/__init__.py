"""N-best lists and lattices: reading them, and scoring them again."""
