"""The dose at any points, as a sum of fields. Each field is a share of the light."""
