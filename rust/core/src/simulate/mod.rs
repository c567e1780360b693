//! Simulation of a queue that is served in the order of arrival. One server has a fast path of its own.

mod pool;

use rand::RngExt;
use rand_distr::Binomial;
use rand_distr::weighted::WeightedAliasIndex;

pub use self::pool::{Pool, simulate_pool};
use crate::model::{Queue, Service, ServiceSampler};
use crate::random::{Generator, Streams, stream};
use crate::simd::{WIDTH, vectorized};
use crate::{Control, Result, ensure};

/// The most customers in one simulation.
pub const MAX_CUSTOMERS: usize = 200_000_000;

/// Customers whose times are drawn together.
const BATCH: usize = 256;

/// Customers between two looks at the [`Control`].
const STRETCH: usize = 256 * BATCH;

/// How customers come and are served, for a part of a simulation.
#[derive(Debug, Clone, Copy)]
pub enum Regime<'a> {
    Queue(&'a Queue),
    /// Each customer's time since the arrival before, and the service law. The last regime needs gaps for
    /// the customers who come while its own are still there.
    Given(&'a [f64], &'a Service),
}

/// Where a simulation writes. The slices have one element per customer.
#[derive(Debug)]
pub struct Log<'a> {
    pub arrival: &'a mut [f64],
    pub start: &'a mut [f64],
    pub departure: &'a mut [f64],
    /// Those left behind by each departure, counting arrivals after the last customer of the log.
    pub queue_length: &'a mut [i64],
}

/// Simulates one server from an empty queue at time 0. Each regime comes with the number of customers that it brings,
/// and sets both their gaps and their service times.
///
/// Returns false if the gaps of [`Regime::Given`] ran out before the last departure.
pub fn simulate(regimes: &[(usize, Regime)], seed: u64, log: &mut Log, control: &Control) -> Result<bool> {
    check_regimes(regimes, log)?;
    let (mut done, mut clock, mut free_at) = (0, 0.0_f64, 0.0_f64);
    let (mut last_source, mut counter) = (None, Counter::default());
    for (number, &(count, regime)) in (0..).zip(regimes) {
        let mut source = Source::new(regime, stream(seed, number));
        let (mut gaps, mut services) = ([0.0; BATCH], [0.0; BATCH]);
        for first in (done..done + count).step_by(BATCH) {
            if (first - done) % STRETCH == 0 {
                control.check()?;
            }
            let rows = first..(first + BATCH).min(done + count);
            source.draw(rows.len(), &mut gaps, &mut services);
            let times = log.arrival[rows.clone()]
                .iter_mut()
                .zip(&mut log.start[rows.clone()])
                .zip(&mut log.departure[rows.clone()]);
            for (((arrival, start), departure), (gap, service)) in times.zip(gaps.iter().zip(&services)) {
                clock += gap;
                let begin = if clock > free_at { clock } else { free_at };
                free_at = begin + service;
                (*arrival, *start, *departure) = (clock, begin, free_at);
            }
            counter.advance(log, rows.end);
        }
        done += count;
        last_source = Some(source);
    }
    counter.finish(log, control)?;
    last_source.map_or(Ok(true), |source| source.add_late_arrivals(log, clock, control))
}

fn check_regimes(regimes: &[(usize, Regime)], log: &Log) -> Result<()> {
    let customers = log.arrival.len();
    ensure!(
        regimes.iter().map(|regime| regime.0).sum::<usize>() == customers
            && [log.start.len(), log.departure.len(), log.queue_length.len()] == [customers; 3],
        "the log must have one row per customer of the regimes"
    );
    for &(count, regime) in regimes {
        if let Regime::Given(gaps, _) = regime {
            ensure!(
                gaps.len() >= count && gaps.iter().all(|gap| *gap >= 0.0),
                "each customer needs a gap of 0 or more"
            );
        }
    }
    Ok(())
}

/// As [`simulate`], for a caller who wants only the queue lengths.
pub fn queue_lengths(regimes: &[(usize, Regime)], seed: u64, control: &Control) -> Result<Vec<i64>> {
    let customers = regimes.iter().fold(0_usize, |total, regime| total.saturating_add(regime.0));
    ensure!(customers <= MAX_CUSTOMERS, "a simulation may hold {MAX_CUSTOMERS} customers, got {customers}");
    let [arrival, start, departure] = &mut [(); 3].map(|()| vec![0.0; customers]);
    let mut lengths = vec![0; customers];
    let complete =
        simulate(regimes, seed, &mut Log { arrival, start, departure, queue_length: &mut lengths }, control)?;
    ensure!(complete, "the gaps ran out before the last departure");
    Ok(lengths)
}

/// How far the queue lengths are set: the departures so far, and the arrivals by the last of them. An arrival
/// at the instant of a departure comes first.
#[derive(Default)]
struct Counter {
    served: usize,
    arrived: usize,
}

impl Counter {
    /// Sets most of the lengths that the first `rows` rows settle, while those are still in the cache.
    fn advance(&mut self, log: &mut Log, rows: usize) {
        const WINDOW: usize = 16;
        let (arrival, mut served, mut arrived) = (&log.arrival[..rows], self.served, self.arrived);
        let Some(&horizon) = arrival.get(rows.wrapping_sub(WINDOW)) else { return };
        let departures = log.departure[served..rows].as_chunks::<WIDTH>().0;
        let tiles = departures.iter().zip(log.queue_length[served..].as_chunks_mut::<WIDTH>().0);
        *self = vectorized(
            #[inline(always)]
            move || {
                // Eight departures meet a window of arrivals at once, which leaves no branch to mispredict.
                for (times, lengths) in tiles {
                    if !(times[WIDTH - 1] < horizon) {
                        break;
                    }
                    let (mut counts, mut seen) = ([arrived as i64; WIDTH], arrived);
                    while let Some(window) = arrival[seen..].first_chunk::<WINDOW>() {
                        for time in window {
                            for lane in 0..WIDTH {
                                counts[lane] = counts[lane].wrapping_add(i64::from(*time <= times[lane]));
                            }
                        }
                        seen += WINDOW;
                        if window[WINDOW - 1] > times[WIDTH - 1] {
                            break;
                        }
                    }
                    for lane in 0..WIDTH {
                        lengths[lane] = counts[lane].wrapping_sub((served + lane + 1) as i64);
                    }
                    (arrived, served) = (counts[WIDTH - 1] as usize, served + WIDTH);
                }
                Self { served, arrived }
            },
        );
    }

    /// Sets the other lengths, from the arrivals in the log.
    fn finish(mut self, log: &mut Log, control: &Control) -> Result<()> {
        for row in self.served..log.departure.len() {
            if row % STRETCH == 0 {
                control.check()?;
            }
            let time = log.departure[row];
            self.arrived +=
                log.arrival[self.arrived..].iter().take_while(|&&arrival| arrival <= time).count();
            log.queue_length[row] = self.arrived as i64 - (row + 1) as i64;
        }
        Ok(())
    }
}

/// The random times of one regime.
struct Source<'a> {
    regime: Regime<'a>,
    rng: Generator,
    streams: Streams,
    service: &'a Service,
    services: ServiceSampler,
    groups: Option<WeightedAliasIndex<f64>>,
    /// Customers of the present group who are still to be drawn.
    pending: usize,
}

impl<'a> Source<'a> {
    fn new(regime: Regime<'a>, mut rng: Generator) -> Self {
        let (service, groups) = match regime {
            Regime::Queue(queue) => {
                let shares = queue.groups().iter().map(|group| group.1).collect();
                (queue.service(), WeightedAliasIndex::new(shares).ok().filter(|_| queue.has_groups()))
            }
            Regime::Given(_, service) => (service, None),
        };
        let streams = Streams::new(&mut rng);
        Self { regime, rng, streams, service, services: service.sampler(), groups, pending: 0 }
    }

    /// Fills the first `count` gaps and service times.
    fn draw(&mut self, count: usize, gaps: &mut [f64; BATCH], services: &mut [f64; BATCH]) {
        match self.regime {
            Regime::Given(given, service) => {
                gaps[..count].copy_from_slice(&given[..count]);
                self.regime = Regime::Given(&given[count..], service);
            }
            Regime::Queue(queue) => {
                self.fill_exponential(1.0 / queue.arrival_rate(), gaps);
                if let Some(groups) = &self.groups {
                    for gap in &mut gaps[..count] {
                        if self.pending > 0 {
                            *gap = 0.0;
                        } else {
                            self.pending = queue.groups()[self.rng.sample(groups)].0;
                        }
                        self.pending -= 1;
                    }
                }
            }
        }
        if self.service.is_exponential() {
            self.fill_exponential(self.service.mean(), services);
        } else {
            services[..count].iter_mut().for_each(|service| *service = self.services.draw(&mut self.rng));
        }
    }

    fn fill_exponential(&mut self, mean: f64, values: &mut [f64; BATCH]) {
        vectorized(
            #[inline(always)]
            || self.streams.exponentials(mean, values),
        );
    }

    /// Adds those who come after the last customer of the log, who arrived at `clock`. Without them the
    /// queue would seem to drain at the end, even under overload.
    fn add_late_arrivals(mut self, log: &mut Log, mut clock: f64, control: &Control) -> Result<bool> {
        let mut late = self.pending as i64;
        for row in log.departure.partition_point(|&departure| departure < clock)..log.departure.len() {
            if row % 64 == 0 {
                control.check()?;
            }
            let departure = log.departure[row];
            match &mut self.regime {
                Regime::Queue(queue) => {
                    let expected = queue.arrival_rate() * (departure - clock);
                    ensure!(
                        late as f64 + expected < 1e14,
                        "the queue grows past 1e14 customers, which is the limit"
                    );
                    let mut groups =
                        rand_distr::Poisson::new(expected).map_or(0.0, |law| self.rng.sample(law)) as u64;
                    let mut rest = 1.0_f64;
                    for &(size, share) in queue.groups() {
                        let chance = if share < rest * (1.0 - 1e-12) { share / rest } else { 1.0 };
                        let count = Binomial::new(groups, chance).map_or(groups, |law| self.rng.sample(law));
                        (late, groups, rest) =
                            (late + (count * size as u64) as i64, groups - count, rest - share);
                    }
                    clock = departure;
                }
                Regime::Given(gaps, _) => loop {
                    let Some((gap, later)) = gaps.split_first() else { return Ok(false) };
                    if clock + gap > departure {
                        break;
                    }
                    (clock, late, *gaps) = (clock + gap, late + 1, later);
                },
            }
            log.queue_length[row] += late;
        }
        Ok(true)
    }
}
