"""Succinct sequences, quantisers, the packed trie and the file container."""
