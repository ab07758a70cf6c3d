"""The simulated print of the frames as they are played, with its exposure and its verdict."""
