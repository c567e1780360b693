//! Watches a simulated M/M/1 queue whose load rises: `cargo run --release --example watch_queue`.

use queuewatch_core::chart::{Chart, Rule, Side, Wlrt};
use queuewatch_core::model::{Model, Queue};
use queuewatch_core::run_length::{Options, Question, calibrate};
use queuewatch_core::simulate::{Regime, queue_lengths};
use queuewatch_core::{Control, Result};

fn main() -> Result<()> {
    let control = Control::default();
    let baseline = Model::mm1(0.7)?;

    let mut rule = Wlrt::new(&baseline, 0.025, Side::Upper)?;
    let found = calibrate(&rule, &Question::healthy(&baseline, 0), 1e5, &Options::default(), &control)?;
    rule.set_limit(found.limit)?;
    println!("limit {:.5} gives one false alarm per {:.0} departures", found.limit, found.arl0);

    let (healthy, overloaded) = (Queue::mm1(0.7)?, Queue::mm1(1.1)?);
    let regimes = [(5_000, Regime::Queue(&healthy)), (1_000, Regime::Queue(&overloaded))];
    let mut chart = Chart::new(rule, &baseline, Some(0), false)?;
    for (departure, length) in queue_lengths(&regimes, 1, &control)?.into_iter().enumerate() {
        if chart.update(length as f64)? {
            println!("alarm at departure {departure}, with {length} waiting; the load rose at 5000");
            break;
        }
    }
    Ok(())
}
