"""What photographs and films of a printer show: a white frame's light, and a pin's path."""
