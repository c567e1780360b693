//! Every SIMD path against the serial recursion. The path is global, so this file holds one test.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use queuewatch_core::Control;
use queuewatch_core::chart::{Chart, Cusum, Rule, Side, Values, Wlrt};
use queuewatch_core::model::{Model, Queue};
use queuewatch_core::simd::Path;
use queuewatch_core::simulate::{Regime, queue_lengths};

fn check(mut rule: impl Rule, limit: f64, baseline: &Model, lengths: &[i64]) {
    rule.set_limit(limit).unwrap();
    let fresh = Chart::new(rule, baseline, None, false).unwrap();
    let mut serial = fresh.clone();
    let expected: Vec<_> =
        (0..lengths.len()).filter(|&at| serial.update(lengths[at] as f64).unwrap()).collect();
    let floats: Vec<_> = lengths.iter().map(|&length| length as f64).collect();
    for path in Path::available() {
        Path::select(path.name()).unwrap();
        for values in [Values::Integers(lengths), Values::Floats(&floats)] {
            let mut chart = fresh.clone();
            assert_eq!(
                chart.update_many(values, false, &Control::default()).unwrap().alarms,
                expected,
                "{path:?}"
            );
            assert_eq!(chart.state(), serial.state(), "{path:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn lanes_give_the_bits_of_a_serial_run(
        customers in 16_000_usize..60_000,
        load in 0.1..1.5,
        smoothing in 0.001..1.0,
        scale in 0.01..8.0,
        side in prop::sample::select(vec![Side::Upper, Side::Lower, Side::Both]),
        seed: u64,
    ) {
        let (baseline, queue) = (Model::mm1(0.7).unwrap(), Queue::mm1(load).unwrap());
        let lengths = queue_lengths(&[(customers, Regime::Queue(&queue))], seed, &Control::default()).unwrap();
        check(Wlrt::new(&baseline, smoothing, side).unwrap(), scale * smoothing, &baseline, &lengths);
        let shifted = if side == Side::Lower { 0.5 } else { 0.9 };
        check(Cusum::new(&baseline, &[shifted], Some(side)).unwrap(), scale, &baseline, &lengths);
    }
}
