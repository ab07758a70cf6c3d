"""The resin's response to dose, and its oxygen."""
