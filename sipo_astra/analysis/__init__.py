"""What patterns are worth: their dose, the final proof, the simulated print, and advice."""
