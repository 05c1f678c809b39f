"""What runs find: plain records in the user's units."""
