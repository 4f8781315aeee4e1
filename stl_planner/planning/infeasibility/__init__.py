"""Proofs that a problem has no plan. Each argument errs only towards "possible"."""
