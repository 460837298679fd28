"""N-grams of varying length, grown and then pruned, after Siivola, Hirsimäki and Virpioja."""
