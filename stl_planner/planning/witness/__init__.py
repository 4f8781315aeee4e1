"""The fast path: the exact NLP with each max node fixed on one child, and the search over those choices."""
