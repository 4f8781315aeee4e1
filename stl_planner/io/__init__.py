"""Files and messages: YAML, missions, maps, results, CSV and bags."""
