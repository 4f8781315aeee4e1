"""A mission in, a verified plan out."""
