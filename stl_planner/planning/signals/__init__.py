"""Planning with signals. No solver sees one: each is first given a value, or assumed to do what suits."""
