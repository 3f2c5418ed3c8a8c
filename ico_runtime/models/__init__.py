"""Particle models."""
