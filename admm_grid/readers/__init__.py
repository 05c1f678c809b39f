"""From a case file to a typed network; the bundled and the made-up cases."""
