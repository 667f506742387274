"""From the files and words that people write to control profiles."""
