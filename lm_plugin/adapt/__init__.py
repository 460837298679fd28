"""Word-by-word adaptation: PLSA topics, unigram rescaling and the cache."""
