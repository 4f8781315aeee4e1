"""The controller: plans and measured states in, commands out."""
