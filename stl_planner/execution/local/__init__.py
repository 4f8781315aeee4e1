"""The fast replan: a short window that rejoins a global plan, which hold-ups delay."""
