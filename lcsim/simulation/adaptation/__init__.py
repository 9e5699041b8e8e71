"""Metric-based mesh adaptation: the error estimate, the policy, remeshing and transfer."""
