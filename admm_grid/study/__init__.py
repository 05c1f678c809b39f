"""From a study file to typed settings to a run."""
