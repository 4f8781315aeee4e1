"""The arguments behind `planning.proof`. Each one errs only towards "possible"."""
