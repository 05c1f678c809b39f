"""Result folders and figures."""
