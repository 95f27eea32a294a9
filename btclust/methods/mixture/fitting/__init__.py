"""The search for a mixture's clusters: its sample, its runs, and the choice of k."""
