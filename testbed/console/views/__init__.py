"""The pages of the console, and its dialog."""
