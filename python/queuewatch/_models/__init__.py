"""Models of queues, of service times and of arrivals, and the simulation of them."""

from .laws import MG1, MM1, Baseline, Counts, Durations, Model, as_model, as_queue

__all__ = ["MG1", "MM1", "Baseline", "Counts", "Durations", "Model", "as_model", "as_queue"]
