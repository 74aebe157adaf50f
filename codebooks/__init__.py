"""The catalogue, installed as scmadesign.codebooks."""
