"""Bridges to modelling libraries. Each needs its optional extra."""
