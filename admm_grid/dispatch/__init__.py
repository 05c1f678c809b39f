"""Planning: each area's problem is a physics and a list of parts, and loops solve those problems again and again."""
