"""Reading and normalising text; corpora, transcripts, vocabularies and token tables."""
