"""Clustered histories (Virpioja and Kurimo): histories that predict alike share a distribution."""
