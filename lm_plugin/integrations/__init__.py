"""Adapters that plug a scorer into other projects' decoders."""
