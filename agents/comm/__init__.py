"""Who neighbours whom, and how messages travel, fail and are counted."""
