"""Tables, tensor files and saved models."""
