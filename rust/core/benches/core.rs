//! The core's hot paths, without Python: `cargo bench`.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use queuewatch_core::Control;
use queuewatch_core::chart::{Chart, Cusum, Rule, Side, Values, Wlrt};
use queuewatch_core::model::{Model, Queue};
use queuewatch_core::run_length::{Options, Question, calibrate};
use queuewatch_core::simd::Path;
use queuewatch_core::simulate::{Regime, queue_lengths};

const CUSTOMERS: usize = 1_000_000;

fn simulated() -> Vec<i64> {
    queue_lengths(&[(CUSTOMERS, Regime::Queue(&Queue::mm1(0.7).unwrap()))], 1, &Control::default()).unwrap()
}

fn scan(criterion: &mut Criterion, name: &str, mut rule: impl Rule, limit: f64) {
    rule.set_limit(limit).unwrap();
    let chart = Chart::new(rule, &Model::mm1(0.7).unwrap(), Some(0), false).unwrap();
    let (lengths, control) = (simulated(), Control::default());
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(CUSTOMERS as u64));
    for path in Path::available() {
        Path::select(path.name()).unwrap();
        group.bench_function(path.name(), |bencher| {
            bencher
                .iter(|| chart.clone().update_many(Values::Integers(black_box(&lengths)), false, &control));
        });
    }
}

fn all(criterion: &mut Criterion) {
    let baseline = Model::mm1(0.7).unwrap();
    let wlrt = Wlrt::new(&baseline, 0.025, Side::Upper).unwrap();
    scan(criterion, "wlrt", wlrt.clone(), 0.3);
    scan(criterion, "cusum", Cusum::new(&baseline, &[0.9], None).unwrap(), 9.0);
    criterion.bench_function("simulate 1e6", |bencher| bencher.iter(simulated));
    criterion.bench_function("calibrate", |bencher| {
        let question = Question::healthy(&baseline, 0);
        bencher
            .iter(|| calibrate(&wlrt, &question, black_box(370.0), &Options::default(), &Control::default()));
    });
}

criterion_group!(benches, all);
criterion_main!(benches);
