//! How many servers a demand needs, if jobs are served in the order of their arrival and none gives up.
//!
//! For Poisson arrivals and exponential service this is Erlang's C formula. Otherwise each of its two factors
//! is corrected:
//!
//! - The chance to wait at all is that of a smooth system with servers and load divided by the peakedness
//!   (Hayward's approximation).
//! - The wait of those who wait is exponential, with a mean in proportion to the variance of arrivals and
//!   completions. Over a time much shorter than a service, many busy servers complete jobs as a Poisson
//!   process whatever the law, so that variance is taken over the time in which such a queue builds.
//!
//! The dispersion does not say how long a burst lasts. At a dispersion of 8 and 50 busy servers, jobs that
//! come in groups need about five servers more than jobs that come in spells, and this can miss by as many.

use statrs::function::gamma::{gamma_ur, ln_gamma};

/// The share of jobs that may start late.
pub const LATE_SHARE: f64 = 0.05;

/// The most servers that [`Demand::servers_needed`] answers.
pub const MAX_SERVERS: usize = 1_000_000;

/// The time in which a typical queue builds, as a share of the queue's relaxation time. This and the next
/// are a least-squares fit to the servers needed in simulations with gamma and lognormal service.
const BUILD_TIME: f64 = 0.45;

/// After so many mean residual services, the dispersion of completions is halfway to its long-run value.
const SERVICE_MEMORY: f64 = 1.7;

/// Keeps the formula finite for evenly spaced jobs of one length, whose peakedness is 0.
const LEAST_PEAKEDNESS: f64 = 0.01;

/// The work that is offered to a pool of servers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Demand {
    pub arrival_rate: f64,
    pub mean_service: f64,
    /// The long-run variance of counts of arrivals over their mean; 1 for a Poisson process.
    pub arrival_dispersion: f64,
    /// The squared coefficient of variation of service times; 1 for the exponential law.
    pub service_scv: f64,
}

impl Demand {
    /// The mean number of busy servers.
    pub fn load(&self) -> f64 {
        self.arrival_rate * self.mean_service
    }

    /// The long-run share of jobs that wait longer than `target`. It is 1 under overload, and NaN if the
    /// target or a field is negative or NaN, or a field is infinite.
    pub fn share_late(&self, servers: usize, target: f64) -> f64 {
        let fields = [self.arrival_rate, self.mean_service, self.arrival_dispersion, self.service_scv];
        if !(target >= 0.0 && fields.iter().all(|field| (0.0..f64::INFINITY).contains(field))) {
            return f64::NAN;
        }
        let (servers, load) = (servers as f64, self.load());
        if servers <= load {
            return 1.0;
        }
        if load == 0.0 {
            return 0.0;
        }
        self.chance_to_wait(servers) * self.chance_to_wait_on(servers, target / self.mean_service)
    }

    /// The fewest servers with which 95% of jobs start within `target`, which may be 0. None if that takes
    /// more than [`MAX_SERVERS`], or where [`Self::share_late`] is NaN.
    pub fn servers_needed(&self, target: f64) -> Option<usize> {
        let suffice = |servers| self.share_late(servers, target) <= LATE_SHARE;
        let (mut too_few, mut step) = ((self.load() as usize).min(MAX_SERVERS), 1);
        let mut enough = loop {
            let servers = (too_few + step).min(MAX_SERVERS);
            if suffice(servers) {
                break servers;
            }
            if servers == MAX_SERVERS {
                return None;
            }
            (too_few, step) = (servers, 2 * step);
        };
        while enough - too_few > 1 {
            let middle = too_few.midpoint(enough);
            *(if suffice(middle) { &mut enough } else { &mut too_few }) = middle;
        }
        Some(enough)
    }

    fn chance_to_wait(&self, servers: f64) -> f64 {
        // The mean of the shorter of two services, over the mean service: exact for constant and for
        // exponential times.
        let overlap = 1.0 / (1.0 + self.service_scv.sqrt());
        let peakedness = (1.0 + (self.arrival_dispersion - 1.0) * overlap).max(LEAST_PEAKEDNESS);
        erlang_c(servers / peakedness, self.load() / peakedness)
    }

    /// The chance that a job that waits does so for longer than `target` mean services.
    fn chance_to_wait_on(&self, servers: f64, target: f64) -> f64 {
        let (spare, dispersion) = (servers - self.load(), self.arrival_dispersion);
        let relaxation = self.load() * (dispersion + 1.0) / (2.0 * spare * spare);
        let build_time = target * servers / spare + BUILD_TIME * relaxation;
        let memory = SERVICE_MEMORY * (1.0 + self.service_scv) / 2.0;
        let completions = self.service_scv + (1.0 - self.service_scv) * memory / (memory + build_time);
        (-2.0 * spare * target / (dispersion + completions)).exp()
    }
}

/// The chance to wait in M/M/c, continued to any positive number of servers above the load.
fn erlang_c(servers: f64, load: f64) -> f64 {
    if !(load > 0.0) {
        return 0.0;
    }
    let poisson = (servers * load.ln() - load - ln_gamma(servers + 1.0)).exp();
    let blocking = poisson / gamma_ur(servers + 1.0, load);
    (blocking / (1.0 - load / servers * (1.0 - blocking))).min(1.0)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::{Exp1, Gamma};

    use super::*;
    use crate::random::stream;

    fn demand(load: f64, arrival_dispersion: f64, cv: f64) -> Demand {
        Demand { arrival_rate: load / 3.0, mean_service: 3.0, arrival_dispersion, service_scv: cv * cv }
    }

    /// Erlang C by the recursion for Erlang B, with the target in mean services.
    fn exact_share_late(servers: usize, load: f64, target: f64) -> f64 {
        let blocking = (1..=servers).fold(1.0, |last, count| load * last / (count as f64 + load * last));
        let spare = servers as f64 - load;
        servers as f64 * blocking / (spare + load * blocking) * (-spare * target).exp()
    }

    #[test]
    fn equals_erlang_c_where_that_holds() {
        for load in [1e-3, 0.5, 1.0, 6.4, 57.3, 1234.5, 900_000.5] {
            for target in [0.0, 0.001, 0.2, 5.0] {
                let demand = demand(load, 1.0, 1.0);
                let needed = demand.servers_needed(3.0 * target).unwrap();
                let exact = exact_share_late(needed, load, target);
                let found = demand.share_late(needed, 3.0 * target);
                assert!((found - exact).abs() <= 1e-6 * exact, "{load} {target}: {found} {exact}");
                assert!(exact <= LATE_SHARE);
                assert!(
                    needed as f64 - 1.0 <= load || exact_share_late(needed - 1, load, target) > LATE_SHARE
                );
            }
        }
    }

    /// The simulated share that waits longer than `target` mean services. A dispersion above 1 comes from
    /// hyperexponential gaps with balanced means.
    fn simulated_share_late(servers: usize, load: f64, dispersion: f64, cv: f64, target: f64) -> f64 {
        const JOBS: usize = 40_000;
        let (mut rng, service) = (stream(7, 0), Gamma::new(cv.powi(-2), cv * cv).unwrap());
        let short = (1.0 + ((dispersion - 1.0) / (dispersion + 1.0)).sqrt()) / 2.0;
        let (mut free_at, mut clock, mut late) = (vec![0.0_f64; servers], 0.0, 0);
        for _ in 0..JOBS {
            let share = if rng.random_bool(short) { short } else { 1.0 - short };
            clock += rng.sample::<f64, _>(Exp1) / (2.0 * share * load);
            let start = free_at.remove(0).max(clock);
            let departure = start + rng.sample(service);
            free_at.insert(free_at.partition_point(|&time| time < departure), departure);
            late += usize::from(start - clock > target);
        }
        late as f64 / JOBS as f64
    }

    #[test]
    fn is_within_a_server_of_simulation_elsewhere() {
        let mut misses = Vec::new();
        for load in [0.8, 7.0, 52.0] {
            for (dispersion, cv) in [(1.0, 0.3), (1.0, 3.0), (2.5, 0.3), (2.5, 1.0), (2.5, 3.0)] {
                for target in [0.0, 0.3, 3.0] {
                    let needed = demand(load, dispersion, cv).servers_needed(3.0 * target).unwrap();
                    let suffice = |servers: usize| {
                        servers as f64 > load
                            && simulated_share_late(servers, load, dispersion, cv, target) <= LATE_SHARE
                    };
                    if !suffice(needed + 1) || suffice(needed.saturating_sub(2)) {
                        misses.push((load, dispersion, cv, target, needed));
                    }
                }
            }
        }
        // Of 45 cases, a few sit so near a boundary that the simulation's own error moves them.
        assert!(misses.len() <= 3, "{misses:?}");
    }

    #[test]
    fn the_edges_have_plain_answers() {
        assert_eq!(demand(8.0, 1.0, 1.0).share_late(8, 1e9), 1.0);
        assert_eq!(demand(0.0, 1.0, 1.0).servers_needed(0.0), Some(1));
        assert_eq!(demand(7.5, 1.0, 1.0).servers_needed(f64::INFINITY), Some(8));
        assert_eq!(demand(7.3, 0.0, 0.0).servers_needed(0.0), Some(8));
        assert_eq!(demand(999_999.0, 1.0, 1.0).servers_needed(0.0), None);
        assert_eq!(demand(1e300, 1.0, 1.0).servers_needed(1.0), None);
        assert_eq!(demand(5.0, 1.0, 1.0).servers_needed(-1.0), None);
        assert_eq!(demand(f64::NAN, 1.0, 1.0).servers_needed(1.0), None);
        assert_eq!(demand(5.0, f64::INFINITY, 1.0).servers_needed(1.0), None);
    }
}
