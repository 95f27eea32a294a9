"""Saved results: the model file and its checks."""
