//! The traffic that both baselines carry: a fault-free cycle of the protocol, with no logic.

use std::ops::Range;
use std::time::{Duration, Instant};

pub const DELAY: Range<Duration> = Duration::from_millis(3)..Duration::from_millis(9);
pub const PORT: u16 = 7000;

#[derive(Clone, Copy)]
pub struct Load {
    pub n: usize,
    pub cycles: usize,
}

impl Load {
    /// Broadcasts of one node in each step: Propose, Support, then Vouch, Ready and Go for each
    /// general, and Reset.
    pub fn steps(self) -> impl Iterator<Item = usize> {
        (0..self.cycles).flat_map(move |_| [1, 1, self.n, self.n, self.n, 1])
    }

    /// Reads `N CYCLES` from the command line, runs `simulate`, and prints deliveries and seconds.
    pub fn measure(simulate: impl FnOnce(Self) -> usize) {
        let numbers: Vec<usize> = std::env::args().skip(1).filter_map(|word| word.parse().ok()).collect();
        let [n, cycles] = numbers[..] else { panic!("usage: N CYCLES") };
        let began = Instant::now();
        let deliveries = simulate(Self { n, cycles });
        println!("{deliveries} {}", began.elapsed().as_secs_f64());
    }
}
