"""First guesses: routes through the world, found from the formula itself."""
