"""How work is compiled, spread over cores, seeded and kept within memory."""
