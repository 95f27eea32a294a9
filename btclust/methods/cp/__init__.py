"""Boolean CP decomposition, behind `decompose`."""
