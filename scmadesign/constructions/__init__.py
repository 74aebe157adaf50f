"""Structured codebooks: a mother constellation, user operators and a graph."""
