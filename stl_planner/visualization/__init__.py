"""Figures, films and RViz's scene."""
