"""The back-off n-gram, packed into a trie and queried in place."""
