"""Delimited text: its encoding, dialect, cells and header."""
