"""The lm-plugin command: thin wrappers over the library."""
