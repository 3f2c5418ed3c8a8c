"""From a run's shots to frames that can be fitted: calibrated, with their background known, and binned."""
