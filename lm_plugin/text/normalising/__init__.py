"""Published text to a recogniser's spelling: paragraphs, sentences, spoken forms, then letters."""
