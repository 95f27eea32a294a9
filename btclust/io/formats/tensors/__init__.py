"""The formats that hold a tensor's indices, not a table of names."""
