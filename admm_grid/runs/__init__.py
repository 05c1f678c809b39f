"""From a study to a record: solve, validate, simulate and sweep."""
