"""Models that are made from others by the rules: modulations and whole viruses."""
