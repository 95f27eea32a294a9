"""The jobs of each experiment: which methods run on which data, and what is measured."""
