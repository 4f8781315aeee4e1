"""Initial guesses: routes on a roadmap, found from the formula itself."""
