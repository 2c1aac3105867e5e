//! Measured figures and their statistics.
//!
//! A trial prints each figure as a line of JSON, in the same form as `go-plugin.go`, so one parser reads both.

use serde::{Deserialize, Serialize};
use std::time::Duration;

/// One measured number.
#[derive(Clone, Serialize, Deserialize)]
pub struct Figure {
    /// The system that was measured, such as `bulkhead-daemon`.
    pub subject: String,
    /// The quantity that was measured, such as `call_64B_p50`.
    pub case: String,
    pub value: f64,
    pub unit: String,
}

impl Figure {
    /// Prints the figure as a line of JSON, rounded to two decimals.
    pub fn print(&self) {
        let rounded = Self { value: (self.value * 100.0).round() / 100.0, ..self.clone() };
        println!("{}", serde_json::to_string(&rounded).unwrap_or_default());
    }
}

/// Prints one figure of a trial.
pub fn report(subject: &str, case: &str, value: f64, unit: &str) {
    Figure { subject: subject.into(), case: case.into(), value, unit: unit.into() }.print();
}

/// The median for each subject and case, in the order of their first figures.
pub fn medians(figures: &[Figure]) -> Vec<Figure> {
    let mut medians = Vec::<Figure>::new();
    for figure in figures {
        let is_same_measurement = |other: &&Figure| (&other.subject, &other.case) == (&figure.subject, &figure.case);
        if !medians.iter().any(|other| is_same_measurement(&other)) {
            let values = Samples(figures.iter().filter(is_same_measurement).map(|figure| figure.value).collect());
            medians.push(Figure { value: values.percentile(50), ..figure.clone() });
        }
    }
    medians
}

/// The values that a percentile is taken of.
#[derive(Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    /// Adds a duration, in microseconds.
    pub fn add(&mut self, duration: Duration) {
        self.0.push(duration.as_secs_f64() * 1e6);
    }

    /// The percentile, by the same rank as in `go-plugin.go`.
    pub fn percentile(&self, percent: usize) -> f64 {
        let mut values = self.0.clone();
        let rank = values.len() * percent / 100;
        let (_, value, _) = values.select_nth_unstable_by(rank, f64::total_cmp);
        *value
    }
}

#[test]
fn each_subject_and_case_has_its_own_median() {
    let figure =
        |(subject, value): (&str, f64)| Figure { subject: subject.into(), case: "c".into(), value, unit: "".into() };
    let figures = [("b", 9.0), ("a", 5.0), ("b", 1.0), ("b", 2.0)].map(figure);
    let medians = Vec::from_iter(medians(&figures).into_iter().map(|figure| (figure.subject, figure.value)));
    assert_eq!(medians, [("b".to_owned(), 2.0), ("a".to_owned(), 5.0)]);
}
