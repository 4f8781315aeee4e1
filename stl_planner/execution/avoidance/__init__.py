"""The fast replan among sensed obstacles: detours, and sampled manoeuvres that rejoin the global plan."""
