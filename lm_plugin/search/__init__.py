"""First-pass beam search, for transducers and for CTC."""
