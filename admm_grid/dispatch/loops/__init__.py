"""The loops around the agents' iterations, one to a file. They name no lever, limit or objective."""
