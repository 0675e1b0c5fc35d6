//! How a search got on over time, which tells a finished search from a starved one.

use std::time::Duration;

use pulse_node::Span;
use pulse_text::{counted, printable};
use serde::Serialize;

use crate::margin::{Approach, plain_number};

/// When there are so many samples, every second one is dropped, and they come half as often.
const MAX_SAMPLES: usize = 240;
const FIRST_INTERVAL: Duration = Duration::from_millis(20);
/// A margin gains only if it has shrunk by its bound's scale divided by this.
const LEAST_GAIN: i64 = 256;
const SPARK_LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const SPARK_WIDTH: usize = 24;

/// The least margin to one bound.
#[derive(Clone, Debug, Serialize)]
struct MarginSeries {
    bound: String,
    /// Whether the values are milliseconds, and not plain numbers.
    is_time: bool,
    /// One for each sample; `None` before any run has given a figure.
    values: Vec<Option<f64>>,
    #[serde(skip)]
    at_last_gain: Option<Span>,
    #[serde(skip)]
    latest: Span,
}

/// Samples of the search. All its lists are as long as `seconds`.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Timeline {
    seconds: Vec<f64>,
    runs: Vec<u64>,
    states: Vec<u64>,
    margins: Vec<MarginSeries>,
    last_new_state_seconds: f64,
    last_smaller_margin_seconds: Option<f64>,
    /// How often the samples have been thinned out.
    #[serde(skip)]
    halvings: u32,
}

fn keep_every_second<T>(values: &mut Vec<T>) {
    let mut is_kept = false;
    values.retain(|_| {
        is_kept = !is_kept;
        is_kept
    });
}

/// A plot of one line of text. It goes from zero, or from the least value if that is lower, to the greatest.
fn sparkline(values: &[Option<f64>]) -> String {
    let [least, most] = values
        .iter()
        .flatten()
        .fold([0.0f64; 2], |[least, most], &value| [least.min(value), most.max(value)]);
    let level = |value: f64| {
        SPARK_LEVELS[((value - least) / (most - least) * 7.0).round() as usize % SPARK_LEVELS.len()]
    };
    let column = |column: usize| {
        values.get(((column + 1) * values.len()).div_ceil(SPARK_WIDTH).checked_sub(1)?).copied()?
    };
    (0..SPARK_WIDTH).map(|index| column(index).map_or(' ', level)).collect()
}

impl MarginSeries {
    fn to_text(&self) -> String {
        if self.is_time {
            format!("{} {}", self.bound, self.latest)
        } else {
            format!("{} {}", self.bound, plain_number(self.latest))
        }
    }
}

impl Timeline {
    /// Notes where the search stands. The last sample is always the latest.
    pub(crate) fn sample(
        &mut self,
        elapsed: Duration,
        runs: u64,
        states: u64,
        closest: &[Approach],
    ) {
        let seconds = (elapsed.as_secs_f64() * 1000.0).round() / 1000.0;
        let known = self.states.last().copied().unwrap_or_default();
        if states > known {
            self.last_new_state_seconds = seconds;
        }
        let interval = (FIRST_INTERVAL * 2u32.pow(self.halvings)).as_secs_f64();
        if let [.., before, last] = self.seconds[..]
            && last - before < interval
        {
            self.truncate(self.seconds.len() - 1);
        } else if self.seconds.len() >= MAX_SAMPLES {
            self.thin_out();
        }
        self.seconds.push(seconds);
        self.runs.push(runs);
        self.states.push(states.max(known));
        closest.iter().for_each(|approach| self.note_margin(approach, seconds));
    }

    fn note_margin(&mut self, approach: &Approach, seconds: f64) {
        let bound = printable(approach.bound.name);
        let position =
            self.margins.iter().position(|series| series.bound == bound).unwrap_or_else(|| {
                let is_time = approach.bound.is_time();
                self.margins.push(MarginSeries {
                    bound,
                    is_time,
                    values: Vec::new(),
                    at_last_gain: None,
                    latest: Span::ZERO,
                });
                self.margins.len() - 1
            });
        let series = &mut self.margins[position];
        series.latest = approach.margin();
        series.values.resize(self.seconds.len() - 1, None);
        series.values.push(Some(plain_number(series.latest)));
        if series
            .at_last_gain
            .is_none_or(|earlier| earlier - series.latest > approach.bound.scale / LEAST_GAIN)
        {
            series.at_last_gain = Some(series.latest);
            self.last_smaller_margin_seconds = Some(seconds);
        }
    }

    fn truncate(&mut self, length: usize) {
        self.seconds.truncate(length);
        self.runs.truncate(length);
        self.states.truncate(length);
        self.margins.iter_mut().for_each(|series| series.values.truncate(length));
    }

    fn thin_out(&mut self) {
        keep_every_second(&mut self.seconds);
        keep_every_second(&mut self.runs);
        keep_every_second(&mut self.states);
        self.margins.iter_mut().for_each(|series| keep_every_second(&mut series.values));
        self.halvings += 1;
    }

    pub(crate) fn distinct_states(&self) -> u64 {
        self.states.last().copied().unwrap_or_default()
    }

    /// The counts and the first few margins, in one line.
    pub(crate) fn headline(&self) -> String {
        let margins: Vec<String> = self.margins.iter().take(3).map(MarginSeries::to_text).collect();
        let margins = if margins.is_empty() {
            "no margins".to_owned()
        } else {
            format!("margins: {}", margins.join(", "))
        };
        let states = counted(self.distinct_states() as usize, "state");
        format!("{} runs, {states}; {margins}", self.runs.last().copied().unwrap_or_default())
    }

    /// One line with a small plot for the states, and one for each margin.
    pub(crate) fn sparklines(&self) -> impl Iterator<Item = String> {
        let states: Vec<_> = self.states.iter().map(|&count| Some(count as f64)).collect();
        let states = format!(
            "{} {}",
            sparkline(&states),
            counted(self.distinct_states() as usize, "distinct state")
        );
        let margins = self
            .margins
            .iter()
            .map(|series| format!("{} margin of {}", sparkline(&series.values), series.to_text()));
        [states].into_iter().chain(margins)
    }

    /// Whether the search had stopped finding things. It has not if it found any in its second half.
    pub(crate) fn conclusion(&self) -> String {
        let half = self.seconds.last().copied().unwrap_or_default() / 2.0;
        let states = counted(self.distinct_states() as usize, "distinct state");
        let last_state = self.last_new_state_seconds;
        let seen = match self.distinct_states() {
            0 => "The search had no time to tell states apart".to_owned(),
            _ => format!("The search saw {states}, the last new one after {last_state:.1} s"),
        };
        let margins = self
            .last_smaller_margin_seconds
            .map(|last| format!(", and a margin last shrank after {last:.1} s"));
        let outlook = if self.last_smaller_margin_seconds.is_some_and(|last| last > half) {
            "Margins were still shrinking, so more time is likely to find more."
        } else if last_state > half || self.distinct_states() == 0 {
            "It had not run out of new states, so more time may find more."
        } else {
            "Its second half found nothing new."
        };
        format!("{seen}{}. {outlook}", margins.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use pulse_property::{Bound, BoundKind};

    use super::*;

    /// A search of 100 s, which finds states and smaller margins until these times.
    fn search(states_until: u64, margins_until: u64) -> Timeline {
        let bound = Bound::at_most("skew", BoundKind::Spread, Span::from_millis(100));
        let mut timeline = Timeline::default();
        for step in 0..=10_000 {
            let worst = Span::from_millis((step / 100).min(margins_until) as i64);
            let closest = (step > 50).then_some(Approach { bound, worst });
            timeline.sample(
                Duration::from_millis(step * 10),
                step,
                step.min(states_until * 100),
                closest.as_slice(),
            );
        }
        timeline
    }

    #[test]
    fn a_finished_search_is_told_from_a_starved_one() {
        let finished = "The search saw 2000 distinct states, the last new one after 20.0 s, and a margin last shrank after 30.0 s. Its second half found nothing new.";
        assert_eq!(search(20, 30).conclusion(), finished);
        assert!(search(51, 30).conclusion().ends_with("new states, so more time may find more."));
        assert!(
            search(20, 51)
                .conclusion()
                .ends_with("still shrinking, so more time is likely to find more.")
        );
    }

    #[test]
    fn a_long_search_keeps_few_samples_from_its_start_to_its_end() {
        let timeline = search(20, 30);
        let Timeline { seconds, runs, margins, .. } = &timeline;
        assert!((MAX_SAMPLES / 2..=MAX_SAMPLES).contains(&seconds.len()));
        assert_eq!((runs.first(), runs.last()), (Some(&0), Some(&10_000)));
        assert_eq!(margins[0].values.len(), seconds.len());
        assert_eq!(
            (margins[0].values[0], margins[0].values[seconds.len() - 1]),
            (None, Some(70.0))
        );
        let lines: Vec<String> = timeline.sparklines().collect();
        assert!(
            lines[0].starts_with('▂') && lines[0].ends_with("██ 2000 distinct states"),
            "{lines:?}"
        );
    }
}
