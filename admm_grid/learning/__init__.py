"""A study as an environment for learned controllers, and what they have learned as a `Controller`."""
