"""Latent variables, integrated out."""
