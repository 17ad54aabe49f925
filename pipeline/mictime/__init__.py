"""Start times, clock drift and positions of unsynchronised microphones."""
