"""The public ways to make a model of a chosen size, with or without its adaptation."""
