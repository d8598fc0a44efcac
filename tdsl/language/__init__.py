"""SymPy relations and foreign systems, read into a Spec."""
