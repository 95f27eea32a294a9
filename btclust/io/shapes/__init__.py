"""The shapes of table that become a tensor: long, wide, and baskets."""
