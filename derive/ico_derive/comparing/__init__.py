"""The comparison of a function that the user wrote with mpmath's reference values."""
