"""The float64 audit of a bound, from the very multipliers that are delivered."""
