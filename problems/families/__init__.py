"""Recipes for random problems.

`qpgym.problems.families` itself names the function that lists them, so import from here with
`from qpgym.problems.families import paper`.
"""
