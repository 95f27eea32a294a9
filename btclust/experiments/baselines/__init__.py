"""The methods that the paper compares with, and their scoring."""
