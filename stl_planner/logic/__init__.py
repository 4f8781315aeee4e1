"""Formulas, their text form and their robustness."""
