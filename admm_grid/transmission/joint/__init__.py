"""Joint chance constraints in the DC model (Peña-Ordieres, Molzahn, Roald and Wächter)."""
