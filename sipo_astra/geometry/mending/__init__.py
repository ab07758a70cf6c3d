"""Make any triangles closed and consistently wound, so that inside has a meaning.

`seams` joins what was meant to meet, `shells` finds the closed surfaces, and `nesting` says which
are bodies and which cavities. The solid is then wherever the surfaces wind around a point.
"""
