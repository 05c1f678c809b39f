"""Users' text, sheets and times, as rows. Knows nothing of power."""
