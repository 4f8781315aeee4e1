"""Sequential quadratic programming on the exact NLP, with each max node fixed on one child."""
