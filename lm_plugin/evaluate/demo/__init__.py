"""The inputs of `lm-plugin demo`: real text, speech of some of it, and a sweep's config."""
