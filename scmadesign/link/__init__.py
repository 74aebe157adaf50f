"""The link: channels, detectors, Monte Carlo simulation and union bounds."""
