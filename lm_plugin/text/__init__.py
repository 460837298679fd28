"""Reading corpora, transcripts, vocabularies and token tables."""
