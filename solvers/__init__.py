"""Optimisers and bounds, installed as scmadesign.solvers."""
