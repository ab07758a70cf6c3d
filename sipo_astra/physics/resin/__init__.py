"""The resin's response to dose, its oxygen, and their fits to measurements."""
