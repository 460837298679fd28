"""A decision tree that classifies histories (Jelinek, section 6)."""
