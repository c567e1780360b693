//! The load on the queue in an episode, and what follows from it.

use super::Outlook;
use crate::staffing::Demand;

/// A backlog is more than a passing queue once it is this many times its usual mean, and a few jobs more.
const LARGE_BACKLOG: (f64, f64) = (3.0, 5.0);

/// A depth has an overload's growth if it has risen by this share of itself in the later half of the episode.
const GROWING: f64 = 0.25;

/// The totals of the whole queue before a row.
#[derive(Debug, Clone, Copy, Default)]
pub struct QueueMark {
    pub row: u64,
    pub time: f64,
    /// The sum and the number of the known waits, and of the services that have ended.
    pub waits: [f64; 2],
    pub work: [f64; 2],
    pub abandoned: f64,
    pub backlog: f64,
}

impl QueueMark {
    /// The mean of a pair of totals since an earlier mark, if they gained at least so many terms.
    pub fn mean(now: [f64; 2], then: [f64; 2], least: f64) -> Option<f64> {
        (now[1] - then[1] >= least).then(|| ((now[0] - then[0]) / (now[1] - then[1])).max(0.0))
    }
}

pub fn is_large(backlog: f64, usual: f64) -> bool {
    backlog > LARGE_BACKLOG.0 * usual + LARGE_BACKLOG.1
}

/// A pool of servers with its demand, of which `leaving` jobs give up in each unit of time.
pub struct Served {
    pub demand: Demand,
    pub servers: usize,
    pub leaving: f64,
}

impl Served {
    /// The rate at which jobs are done while every server is busy.
    fn throughput(&self) -> f64 {
        self.servers as f64 / self.demand.mean_service
    }

    pub fn outlook(&self, backlog: f64, usual: f64, target: Option<f64>) -> Outlook {
        let overloaded = self.demand.arrival_rate >= self.throughput();
        let net = self.demand.arrival_rate - self.leaving - self.throughput();
        // A queue that is stable and short neither grows nor drains.
        let growth = if net > 0.0 || is_large(backlog, usual) { net } else { 0.0 };
        let spare = target.map(|target| target * self.throughput() - backlog);
        Outlook {
            servers: Some(self.servers),
            breach_time: spare.and_then(|spare| {
                if spare < 0.0 { Some(0.0) } else { (growth > 0.0).then(|| spare / growth) }
            }),
            servers_needed: target.and_then(|target| self.demand.servers_needed(target)),
            overloaded,
            ..drift(backlog, usual, growth)
        }
    }
}

fn drift(backlog: f64, usual: f64, growth: f64) -> Outlook {
    let drain_time = if growth < 0.0 {
        Some(backlog / -growth)
    } else {
        (growth == 0.0 && !is_large(backlog, usual)).then_some(0.0)
    };
    Outlook { backlog: Some(backlog), backlog_growth: Some(growth), drain_time, ..Outlook::default() }
}

/// The outlook from a backlog alone, by the least-squares line through these marks.
pub fn observed(marks: &[QueueMark], usual: f64) -> Outlook {
    let Some(last) = marks.last() else { return Outlook::default() };
    let size = marks.len() as f64;
    let mean = |part: fn(&QueueMark) -> f64| marks.iter().map(part).sum::<f64>() / size;
    let (time, backlog) = (mean(|mark| mark.time), mean(|mark| mark.backlog));
    let squares: f64 = marks.iter().map(|mark| (mark.time - time).powi(2)).sum();
    if !(squares > 0.0) {
        return Outlook { backlog: Some(last.backlog), ..Outlook::default() };
    }
    let growth =
        marks.iter().map(|mark| (mark.time - time) * (mark.backlog - backlog)).sum::<f64>() / squares;
    let moved = growth * (last.time - marks[0].time);
    let is_moving = is_large(last.backlog.max(marks[0].backlog), usual) && moved.abs() > GROWING * backlog;
    Outlook {
        overloaded: is_moving && growth > 0.0,
        ..drift(last.backlog, usual, if is_moving { growth } else { 0.0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool(servers: usize) -> Served {
        let demand =
            Demand { arrival_rate: 5.6, mean_service: 1.0, arrival_dispersion: 1.0, service_scv: 1.0 };
        Served { demand, servers, leaving: 0.0 }
    }

    #[test]
    fn a_backlog_follows_the_fluid_limit() {
        let short = pool(5).outlook(30.0, 1.0, Some(12.0));
        assert!(short.overloaded && short.drain_time.is_none());
        assert!(
            (short.backlog_growth.unwrap() - 0.6).abs() < 1e-9
                && (short.breach_time.unwrap() - 50.0).abs() < 1e-9
        );
        assert!((pool(8).outlook(240.0, 1.0, None).drain_time.unwrap() - 100.0).abs() < 1e-9);
        assert_eq!(pool(8).outlook(2.0, 1.0, None).drain_time, Some(0.0));
    }
}
