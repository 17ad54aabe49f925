"""The measured figures in the docs."""
