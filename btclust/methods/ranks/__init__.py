"""Centroids of several blocks."""
