"""Cells that are numbers or times, and their bins."""
