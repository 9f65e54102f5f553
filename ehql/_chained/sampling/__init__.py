"""Chains, sweeps and Gibbs steps."""
