"""Figures of merit of channels under a configuration."""
