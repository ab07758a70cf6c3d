"""What light and resin do. Each effect has one file, which can be checked against a textbook."""
