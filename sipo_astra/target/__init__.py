"""A file or an array becomes a placed volume of wanted response."""
