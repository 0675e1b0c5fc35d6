//! What a link does to each packet. The relay and the simulator both follow netem's rules.

use pulse_node::{Dice, Ppm, RealTime, Span};
use pulse_topology::Bandwidth;
use serde::{Deserialize, Serialize};

/// The headers of Ethernet, IPv4 and UDP, which take bandwidth too.
pub const HEADER_BYTES: usize = 42;
/// How many datagrams one directed link holds. It loses any more.
pub const MAX_HELD: u32 = 4096;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub delay: Span,
    /// Never more than `delay`.
    pub jitter: Span,
    pub loss: Ppm,
    /// The mean length of a run of losses. Below 2, each packet is lost by itself.
    pub loss_burst: u32,
    pub duplicate: Ppm,
    pub reorder: Ppm,
    pub flip: Ppm,
    pub bandwidth: Bandwidth,
    pub tail: Tail,
    /// Whether the link keeps its packets until it gets a shape that lets them go.
    pub hold: bool,
}

/// A `share` of the packets take `delay`, unless they would take longer anyway.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tail {
    pub share: Ppm,
    /// Zero if the share is.
    pub delay: Span,
}

/// Gilbert's model: at each packet, the chances that a burst of loss begins, and that it ends.
#[derive(Clone, Copy, Debug)]
pub struct Bursts {
    pub begin: f64,
    pub end: f64,
}

/// What one random draw decides about a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Draw {
    Loss,
    Burst,
    Duplication,
    Reordering,
    /// Of the packet itself, or of its duplicate.
    Delay {
        is_duplicate: bool,
    },
    Tail {
        is_duplicate: bool,
    },
    Flip {
        is_duplicate: bool,
    },
    FlippedBit {
        is_duplicate: bool,
    },
}

/// Gives 64 random bits for each decision. Its choices are those that [`Dice`] makes of the same bits.
pub trait Draws {
    fn bits(&mut self, draw: Draw) -> u64;

    #[inline]
    fn below(&mut self, draw: Draw, bound: usize) -> usize {
        Dice::scale(self.bits(draw), bound)
    }

    #[inline]
    fn chance(&mut self, draw: Draw, probability: Ppm) -> bool {
        probability.0 > 0 && (self.below(draw, Ppm::WHOLE.0 as usize) as i32) < probability.0
    }
}

impl Draws for Dice {
    #[inline]
    fn bits(&mut self, _: Draw) -> u64 {
        Dice::bits(self)
    }
}

/// What a link remembers from one packet to the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wire {
    is_in_burst: bool,
    lost_the_last: bool,
    /// Under a bandwidth limit or a hold: when the last packet arrives.
    free_at: RealTime,
    held: u32,
}

/// What became of one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// `in_a_row` says that the packet before was lost too. Only a link with bursts sets it.
    Lost {
        in_a_row: bool,
    },
    /// It is lost because the link holds [`MAX_HELD`] already.
    Overflowed,
    Delivered {
        first: Delivery,
        reordered: bool,
        duplicate: Option<Delivery>,
    },
}

/// One copy that gets through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub delay: Span,
    /// Whether a bandwidth limit added to that.
    pub is_throttled: bool,
    /// Whether the link's tail did.
    pub is_slowed: bool,
    /// The bit of the payload that is flipped.
    pub flip: Option<usize>,
}

impl Shape {
    /// A link that carries nothing.
    pub fn cut() -> Self {
        Self { loss: Ppm::WHOLE, ..Self::default() }
    }

    /// The longest delay, without the wait under a bandwidth limit, which only a run can tell. A
    /// shape that holds sets no bound.
    pub fn longest(&self) -> Span {
        if self.hold { Span::FOREVER } else { self.longest_drawn() }
    }

    /// The longest delay that is drawn for a packet.
    pub fn longest_drawn(&self) -> Span {
        self.longest_usual().max(self.tail.delay)
    }

    /// The same outside the tail.
    pub fn longest_usual(&self) -> Span {
        self.delay + self.jitter
    }

    pub fn shortest(&self) -> Span {
        let of_tail = if self.tail.share == Ppm::WHOLE { self.tail.delay } else { Span::ZERO };
        if self.reorder > Ppm::ZERO { Span::ZERO } else { of_tail.max(self.delay - self.jitter) }
    }

    pub fn has_tail(&self) -> bool {
        self.tail.share > Ppm::ZERO
    }

    /// Whether what the link holds stays there. Nothing crosses a link that is cut.
    pub fn keeps_held(&self) -> bool {
        self.hold || self.loss == Ppm::WHOLE
    }

    pub fn is_limited(&self) -> bool {
        self.bandwidth != Bandwidth::UNLIMITED
    }

    /// Whether some packets do not arrive as they were sent.
    pub fn is_lossy(&self) -> bool {
        self.loss > Ppm::ZERO || self.flip > Ppm::ZERO
    }

    /// Whether it may lose, spoil or hold past `d` some datagrams, and yet carry others in time.
    pub fn harms_by_chance(&self, d: Span) -> bool {
        let is_certain = self.hold || self.loss.max(self.flip) == Ppm::WHOLE || self.shortest() > d;
        !is_certain && (self.is_lossy() || self.is_limited() || self.longest() > d)
    }

    pub fn only_delays(&self) -> bool {
        self.loss.0 | self.duplicate.0 | self.reorder.0 | self.flip.0 | self.tail.share.0 == 0
            && !self.is_limited()
            && !self.hold
    }

    /// `None` if chance alone gives runs of loss that are as long.
    pub fn bursts(&self) -> Option<Bursts> {
        let kept = i64::from(Ppm::WHOLE.0 - self.loss.0);
        let is_bursty =
            self.loss > Ppm::ZERO && kept * i64::from(self.loss_burst) > Ppm::WHOLE.0.into();
        is_bursty.then(|| {
            let end = 1.0 / f64::from(self.loss_burst);
            Bursts { begin: end * f64::from(self.loss.0) / kept as f64, end }
        })
    }

    /// The same without the settings that no packet would feel.
    pub fn felt(self) -> Self {
        if self.loss == Ppm::WHOLE {
            return Self::cut();
        }
        let shape = if self.hold { self.with_only_delay(Span::ZERO) } else { self };
        let has_slower_tail = shape.tail.delay > shape.delay - shape.jitter;
        let is_instant = shape.longest_drawn() == Span::ZERO && !shape.is_limited();
        Self {
            loss_burst: shape.bursts().map_or(0, |_| shape.loss_burst),
            reorder: if is_instant { Ppm::ZERO } else { shape.reorder },
            tail: if has_slower_tail { shape.tail } else { Tail::default() },
            ..shape
        }
    }

    /// The same with every setting that times a packet replaced by one fixed delay.
    fn with_only_delay(self, delay: Span) -> Self {
        let Self { loss, loss_burst, duplicate, flip, hold, .. } = self;
        Self { delay, loss, loss_burst, duplicate, flip, hold, ..Self::default() }
    }

    fn draw_delay(&self, is_duplicate: bool, dice: &mut impl Draws) -> Span {
        match self.jitter {
            Span::ZERO => self.delay,
            // Plain arithmetic: the plan keeps both below a year.
            Span(jitter) => Span(
                self.delay.0 - jitter
                    + dice.below(Draw::Delay { is_duplicate }, 2 * jitter as usize + 1) as i64,
            ),
        }
    }
}

impl Wire {
    /// Draws the fate of a datagram with a payload of `length` bytes. A setting that is not used
    /// draws nothing, so that stored seeds keep their meaning.
    ///
    /// If the shape holds, each copy has the link's least delay. The caller keeps it, and asks
    /// [`Self::release`] when it arrives.
    #[inline]
    pub fn carry(
        &mut self,
        shape: &Shape,
        now: RealTime,
        length: usize,
        dice: &mut impl Draws,
    ) -> Fate {
        if let Some(lost) = self.lose(shape, dice) {
            return lost;
        }
        let shape = match shape.hold {
            false => shape,
            true if self.held == MAX_HELD => return Fate::Overflowed,
            true => {
                self.held += 1;
                &shape.with_only_delay(shape.delay - shape.jitter)
            }
        };
        self.deliver(shape, now, length, dice)
    }

    /// When the next held copy arrives, if it was `due` then and the link lets go `at` that time.
    /// It overtakes none that was sent before it.
    pub fn release(&mut self, due: RealTime, at: RealTime) -> RealTime {
        self.free_at = self.free_at.max(due).max(at);
        self.free_at
    }

    /// Notes that the link holds nothing any more.
    pub fn empty(&mut self) {
        self.held = 0;
    }

    #[inline]
    fn deliver(
        &mut self,
        shape: &Shape,
        now: RealTime,
        length: usize,
        dice: &mut impl Draws,
    ) -> Fate {
        let duplicate =
            dice.chance(Draw::Duplication, shape.duplicate).then(|| shape.draw_delay(true, dice));
        let reordered = dice.chance(Draw::Reordering, shape.reorder);
        let delay = (!reordered).then(|| shape.draw_delay(false, dice));
        let mut copy = |delay: Option<Span>, is_duplicate| {
            let is_throttled = delay.is_some() && shape.is_limited();
            let is_slowed = delay.is_some_and(|delay| {
                dice.chance(Draw::Tail { is_duplicate }, shape.tail.share)
                    && delay < shape.tail.delay
            });
            let mut delay = if is_slowed { shape.tail.delay } else { delay.unwrap_or_default() };
            if is_throttled {
                let sending = shape.bandwidth.time_for(HEADER_BYTES + length);
                self.free_at = self.free_at.max(now + delay) + sending;
                delay = self.free_at - now;
            }
            let flip = (length > 0 && dice.chance(Draw::Flip { is_duplicate }, shape.flip))
                .then(|| dice.below(Draw::FlippedBit { is_duplicate }, length * 8));
            Delivery { delay, is_throttled, is_slowed, flip }
        };
        let first = copy(delay, false);
        Fate::Delivered {
            first,
            reordered,
            duplicate: duplicate.map(|delay| copy(Some(delay), true)),
        }
    }

    fn lose(&mut self, shape: &Shape, dice: &mut impl Draws) -> Option<Fate> {
        let Some(Bursts { begin, end }) = shape.bursts() else {
            self.is_in_burst = false;
            self.lost_the_last = false;
            return dice.chance(Draw::Loss, shape.loss).then_some(Fate::Lost { in_a_row: false });
        };
        let is_lost = self.is_in_burst;
        self.is_in_burst ^=
            (dice.bits(Draw::Burst) as f64) < if is_lost { end } else { begin } * 2f64.powi(64);
        let in_a_row = std::mem::replace(&mut self.lost_the_last, is_lost);
        is_lost.then_some(Fate::Lost { in_a_row })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limited_link_sends_one_packet_after_another_and_then_is_free_again() {
        let mut wire = Wire::default();
        let mut dice = Dice::new(1);
        let ms = Span::from_millis;
        let shape =
            Shape { delay: ms(5), bandwidth: "80kbit".parse().unwrap(), ..Shape::default() };
        let delay = |sent| match wire.carry(&shape, RealTime(0) + ms(sent), 58, &mut dice) {
            Fate::Delivered { first, .. } => first.delay,
            lost => panic!("{lost:?}"),
        };
        assert_eq!([0, 0, 1, 100].map(delay), [15, 25, 34, 15].map(ms));
    }

    /// Keeps what was asked of it, and always gives the bits that make a chance come true.
    #[derive(Default)]
    struct Asked(Vec<Draw>);

    impl Draws for Asked {
        fn bits(&mut self, draw: Draw) -> u64 {
            self.0.push(draw);
            0
        }
    }

    #[test]
    fn only_a_link_with_a_tail_draws_for_it_and_a_tail_hurries_nothing() {
        let carry = |tail: Tail| {
            let mut asked = Asked::default();
            let shape = Shape { delay: Span(5), tail, ..Shape::default() };
            match Wire::default().carry(&shape, RealTime(0), 1, &mut asked) {
                Fate::Delivered { first, .. } => (first.delay.0, first.is_slowed, asked.0.len()),
                lost => panic!("{lost:?}"),
            }
        };
        assert_eq!(carry(Tail::default()), (5, false, 0));
        assert_eq!(carry(Tail { share: Ppm(1), delay: Span(6) }), (6, true, 1));
        assert_eq!(carry(Tail { share: Ppm(1), delay: Span(4) }), (5, false, 1));
    }

    #[test]
    fn a_link_holds_up_to_its_limit_and_releases_nothing_early_or_out_of_turn() {
        let mut wire = Wire::default();
        let shape = Shape { hold: true, ..Shape::default() };
        let overflows = |wire: &mut Wire| {
            wire.carry(&shape, RealTime(0), 1, &mut Asked::default()) == Fate::Overflowed
        };
        assert!(!(0..MAX_HELD).any(|_| overflows(&mut wire)));
        assert!(overflows(&mut wire));
        wire.empty();
        assert!(!overflows(&mut wire));
        let arrivals = [1, 12, 3].map(|due| wire.release(RealTime(due), RealTime(10)).0);
        assert_eq!(arrivals, [10, 12, 12]);
    }
}
