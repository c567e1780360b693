//! Interruption, progress and threads for long calls.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::{Error, Result, ensure};

const POLL_EVERY: Duration = Duration::from_millis(100);

/// The most threads that one call may use.
pub const MAX_THREADS: usize = 1024;

/// The pieces in a pipeline: one for each thread, and two so that neither waits when the other is held up.
const PIECES: usize = 4;

/// Called with the fraction of the work done, if that is known. Returns whether to go on.
pub type Poll<'a> = &'a (dyn Fn(Option<f64>) -> bool + Sync);

/// Lets the caller of a long computation watch it and stop it. The default never stops.
pub struct Control<'a> {
    poll: Option<Poll<'a>>,
    caller: Option<ThreadId>,
    last_poll: Mutex<Option<Instant>>,
    stopped: AtomicBool,
    progress: AtomicU64,
}

impl Default for Control<'_> {
    fn default() -> Self {
        Self {
            poll: None,
            caller: None,
            last_poll: Mutex::new(None),
            stopped: AtomicBool::new(false),
            progress: AtomicU64::new(f64::NAN.to_bits()),
        }
    }
}

impl<'a> Control<'a> {
    /// `poll` runs about every 100 ms, and only on the thread that calls `new`.
    pub fn new(poll: Poll<'a>) -> Self {
        Self { poll: Some(poll), caller: Some(thread::current().id()), ..Self::default() }
    }

    /// Fails with [`Error::Interrupted`] once the caller has asked to stop. It reads the clock, so call it
    /// once per several microseconds of work, not once per observation.
    pub fn check(&self) -> Result<()> {
        if let Some(poll) = self.poll
            && Some(thread::current().id()) == self.caller
            && !self.stopped.load(Relaxed)
            && self.poll_is_due()
        {
            let progress = f64::from_bits(self.progress.load(Relaxed));
            if !poll((!progress.is_nan()).then_some(progress)) {
                self.stopped.store(true, Relaxed);
            }
        }
        if self.stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Records the fraction of the work that is done, for the next poll.
    pub fn report(&self, fraction: f64) {
        self.progress.store(fraction.to_bits(), Relaxed);
    }

    fn poll_is_due(&self) -> bool {
        let now = Instant::now();
        let mut last = self.last_poll.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let due = now - *last.get_or_insert(now) >= POLL_EVERY;
        if due {
            *last = Some(now);
        }
        due
    }

    /// Runs `work` on each of `0..units`, on `threads` threads (every core if `None`), and returns the
    /// results in order. The threads end with the call: a pool that outlived it would hang a forked child.
    pub fn map<T: Send>(
        &self,
        units: usize,
        threads: Option<usize>,
        work: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let threads = threads.unwrap_or_else(|| thread::available_parallelism().map_or(1, usize::from));
        ensure!(
            (1..=MAX_THREADS).contains(&threads),
            "threads must lie between 1 and {MAX_THREADS}, got {threads}"
        );
        let next = AtomicUsize::new(0);
        let drain = || {
            let mut done = Vec::new();
            loop {
                let unit = next.fetch_add(1, Relaxed);
                if unit >= units {
                    return done;
                }
                let result = self.check().and_then(|()| work(unit));
                if result.is_err() {
                    next.store(units, Relaxed);
                }
                done.push((unit, result));
            }
        };
        let mut done = thread::scope(|scope| {
            let (sender, receiver) = channel();
            for _ in 1..threads.min(units) {
                let sender = sender.clone();
                // A thread that cannot start only leaves more of the work to the others.
                let _ = thread::Builder::new().spawn_scoped(scope, move || sender.send(drain()).is_ok());
            }
            drop(sender);
            let mut done = drain();
            loop {
                match receiver.recv_timeout(POLL_EVERY) {
                    Ok(part) => done.extend(part),
                    Err(RecvTimeoutError::Timeout) => drop(self.check()),
                    Err(RecvTimeoutError::Disconnected) => return done,
                }
            }
        });
        self.check()?;
        done.sort_unstable_by_key(|(unit, _)| *unit);
        done.into_iter().map(|(_, result)| result).collect()
    }
}

/// Fills pieces on this thread and drains them in order on another, for as long as both return true. The last
/// piece that is filled is still drained. Pieces are used again and again. With one core, or unless the work
/// `is_long`, the two take turns on this thread.
pub(crate) fn pipeline<T: Default + Send>(
    is_long: bool,
    mut fill: impl FnMut(&mut T) -> bool,
    mut drain: impl FnMut(&T) -> bool + Send,
) {
    if !(is_long && cores() > 1 && pipeline_on_two_threads(&mut fill, &mut drain)) {
        let mut piece = T::default();
        while fill(&mut piece) & drain(&piece) {}
    }
}

/// Returns false, with nothing done, if no thread can start.
fn pipeline_on_two_threads<T: Default + Send>(
    fill: &mut dyn FnMut(&mut T) -> bool,
    drain: &mut (dyn FnMut(&T) -> bool + Send),
) -> bool {
    thread::scope(|scope| {
        let ((to_drain, filled), (to_fill, drained)) = (channel::<T>(), channel());
        (0..PIECES).for_each(|_| drop(to_fill.send(T::default())));
        let work = move || {
            filled.into_iter().take_while(|piece| drain(piece)).for_each(|piece| drop(to_fill.send(piece)))
        };
        if thread::Builder::new().spawn_scoped(scope, work).is_err() {
            return false;
        }
        for mut piece in drained {
            if !(fill(&mut piece) & to_drain.send(piece).is_ok()) {
                break;
            }
        }
        true
    })
}

/// The cores that this process may use. Asking the system reads several files, so it is asked once.
fn cores() -> usize {
    static CORES: AtomicUsize = AtomicUsize::new(0);
    if CORES.load(Relaxed) == 0 {
        CORES.store(thread::available_parallelism().map_or(1, usize::from), Relaxed);
    }
    CORES.load(Relaxed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_keeps_the_order_of_its_units() {
        let squares = Control::default().map(100, Some(3), |unit| Ok(unit * unit)).unwrap();
        assert_eq!(squares, (0..100).map(|unit| unit * unit).collect::<Vec<_>>());
    }

    #[test]
    fn a_pipeline_drains_in_order_until_either_side_stops() {
        for (is_long, last_drained) in [(false, 7), (true, 7), (false, 100), (true, 100)] {
            let (mut filled, mut drained) = (0, Vec::new());
            let fill = |piece: &mut u32| {
                (filled, *piece) = (filled + 1, filled + 1);
                filled < 20
            };
            pipeline(is_long, fill, |&piece| {
                drained.push(piece);
                piece < last_drained
            });
            assert!(
                drained.into_iter().eq(1..=last_drained.min(20)) && filled <= last_drained + PIECES as u32
            );
        }
    }

    #[test]
    fn a_refusal_to_go_on_stops_every_thread() {
        let control = Control::new(&|_| false);
        let endless = |_| -> Result<()> {
            loop {
                control.check()?;
            }
        };
        assert_eq!(control.map(2, Some(2), endless), Err(Error::Interrupted));
    }
}
