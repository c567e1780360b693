//! The two-state Markov-modulated Poisson process: simulation and fitting.
