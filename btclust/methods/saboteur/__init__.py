"""The paper's algorithms, made fast."""
