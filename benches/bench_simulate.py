"""Simulation of an M/M/1 queue."""

from collections.abc import Iterator

import ciw
import numpy as np
import peers
from harness import Row, race
from peers import Array

import queuewatch as qw

CUSTOMERS = 1_000_000
CIW_CUSTOMERS = 20_000


def with_numba() -> list[Array]:
    columns = [np.empty(CUSTOMERS), np.empty(CUSTOMERS), np.empty(CUSTOMERS), np.empty(CUSTOMERS, np.int64)]
    peers.simulate_mm1(np.random.default_rng(1), 0.7, *columns)
    return columns


def with_ciw() -> float:
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.7)],
        service_distributions=[ciw.dists.Exponential(1)],
        number_of_servers=[1],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(CIW_CUSTOMERS)
    return float(np.mean([record.queue_size_at_departure for record in simulation.get_all_records()]))


def rows() -> Iterator[Row]:
    def ours() -> qw.Simulation:
        return qw.simulate(0.7, CUSTOMERS, rng=1)

    # The random streams differ, so the three are held to the queue's mean length.
    means = [ours().queue_length.mean(), with_numba()[3].mean(), with_ciw()]
    assert np.allclose(means, 0.7 / 0.3, rtol=[0.03, 0.03, 0.2])
    fast, compiled = race(ours, with_numba, rounds=15)
    work = "`simulate`, M/M/1, per customer of 1e6"
    yield Row(work, "numba loop", fast, compiled, items=CUSTOMERS)
    slow = race(with_ciw, rounds=2)[0] * CUSTOMERS / CIW_CUSTOMERS
    yield Row(work, f"Ciw, per customer of {CIW_CUSTOMERS:,}", fast, slow, items=CUSTOMERS)
