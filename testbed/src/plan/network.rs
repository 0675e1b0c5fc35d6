//! The shape of each directed link.

use pulse_node::{Dice, NodeId, NodeSet, Ppm, Span};
use serde::{Deserialize, Serialize};

use super::scope::{Scope, each};
use crate::topology::{
    Checked, Fraction, LinkKeys, MessageKeys, NetworkKeys, Problem, Within, require,
};

/// A sender and a receiver.
pub type Link = (NodeId, NodeId);

/// What a link does to each packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub delay: Span,
    /// Never more than `delay`.
    pub jitter: Span,
    pub loss: Ppm,
    pub duplicate: Ppm,
    pub reorder: Ppm,
}

/// What became of one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    Lost,
    Delivered { delay: Span, reordered: bool, duplicate_delay: Option<Span> },
}

impl Shape {
    pub fn longest(&self) -> Span {
        self.delay + self.jitter
    }

    pub fn shortest(&self) -> Span {
        if self.reorder > Ppm::ZERO { Span::ZERO } else { self.delay - self.jitter }
    }

    /// The same without the settings that no packet would feel.
    pub fn felt(self) -> Self {
        match self {
            Self { loss: Ppm::WHOLE, .. } => Self { loss: Ppm::WHOLE, ..Self::default() },
            Self { delay: Span::ZERO, .. } => Self { reorder: Ppm::ZERO, ..self },
            _ => self,
        }
    }

    /// Draws the fate of a packet, as netem would.
    #[inline(always)]
    pub fn draw(&self, dice: &mut Dice) -> Fate {
        let delay = |dice: &mut Dice| match self.jitter {
            Span::ZERO => self.delay,
            // Plain arithmetic: the plan keeps both below a year.
            Span(jitter) => {
                Span(self.delay.0 - jitter + dice.below(2 * jitter as usize + 1) as i64)
            }
        };
        if self.loss.0 | self.duplicate.0 | self.reorder.0 == 0 {
            return Fate::Delivered { delay: delay(dice), reordered: false, duplicate_delay: None };
        }
        if dice.chance(self.loss) {
            return Fate::Lost;
        }
        let duplicate_delay = dice.chance(self.duplicate).then(|| delay(dice));
        let reordered = dice.chance(self.reorder);
        Fate::Delivered {
            delay: if reordered { Span::ZERO } else { delay(dice) },
            reordered,
            duplicate_delay,
        }
    }
}

/// One value per directed link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PerLink<T> {
    n: usize,
    values: Vec<T>,
}

impl<T: Clone + Default> PerLink<T> {
    pub fn new(n: usize) -> Self {
        Self { n, values: vec![T::default(); n * n] }
    }
}

impl<T> std::ops::Index<(NodeId, NodeId)> for PerLink<T> {
    type Output = T;
    #[inline]
    fn index(&self, (from, to): (NodeId, NodeId)) -> &T {
        &self.values[from.index() * self.n + to.index()]
    }
}

impl<T> std::ops::IndexMut<(NodeId, NodeId)> for PerLink<T> {
    #[inline]
    fn index_mut(&mut self, (from, to): (NodeId, NodeId)) -> &mut T {
        &mut self.values[from.index() * self.n + to.index()]
    }
}

pub type Links = PerLink<Shape>;

/// The links from `from` to `to`. A node's messages to itself never leave it, so they have none.
pub fn links_between(from: NodeSet, to: NodeSet) -> impl Iterator<Item = (NodeId, NodeId)> + Clone {
    from.iter().flat_map(move |sender| {
        (to - NodeSet::only(sender)).iter().map(move |receiver| (sender, receiver))
    })
}

/// New values for some links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkChange {
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Option<Span>,
    pub jitter: Option<Span>,
    pub loss: Option<Ppm>,
    pub duplicate: Option<Ppm>,
    pub reorder: Option<Ppm>,
}

impl LinkChange {
    pub fn touches(&self, (from, to): (NodeId, NodeId)) -> bool {
        from != to && self.from.contains(from) && self.to.contains(to)
    }

    pub fn applied_to(&self, shape: Shape) -> Shape {
        let delay = self.delay.unwrap_or(shape.delay);
        Shape {
            delay,
            jitter: self.jitter.unwrap_or(shape.jitter).min(delay),
            loss: self.loss.unwrap_or(shape.loss),
            duplicate: self.duplicate.unwrap_or(shape.duplicate),
            reorder: self.reorder.unwrap_or(shape.reorder),
        }
    }

    pub fn apply(&self, links: &mut Links) {
        links_between(self.from, self.to)
            .for_each(|link| links[link] = self.applied_to(links[link]));
    }

    fn is_empty(&self) -> bool {
        *self == Self { from: self.from, to: self.to, ..Self::default() }
    }
}

/// The simulator's delay for some messages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MessageDelay {
    /// Empty for every kind.
    pub kinds: Vec<String>,
    pub regarding: Option<NodeSet>,
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Span,
    pub jitter: Span,
}

impl MessageDelay {
    /// Whether it times every message on `link`.
    pub fn takes_over(&self, (from, to): Link) -> bool {
        self.kinds.is_empty()
            && self.regarding.is_none()
            && self.from.contains(from)
            && self.to.contains(to)
    }
}

fn probability(value: Option<Fraction>, key: &str) -> Checked<Option<Ppm>> {
    match value {
        Some(Fraction(Ppm(..0))) => {
            Err(Problem::new(format!("`{key}` is negative"), "give 0% to 100%")).within(key)
        }
        value => Ok(value.map(|fraction| fraction.0)),
    }
}

/// Resolves one change and applies it to `links`, against which its jitter is checked.
fn link_change(scope: &Scope, keys: &LinkKeys, links: &mut Links) -> Checked<LinkChange> {
    let change = LinkChange {
        from: scope.nodes(&keys.from, "from", scope.all())?,
        to: scope.nodes(&keys.to, "to", scope.all())?,
        delay: scope.span(keys.delay, "delay")?,
        jitter: scope.span(keys.jitter, "jitter")?,
        loss: probability(keys.loss, "loss")?,
        duplicate: probability(keys.duplicate, "duplicate")?,
        reorder: probability(keys.reorder, "reorder")?,
    };
    change.apply(links);
    for link in links_between(change.from, change.to) {
        let (delay, jitter) = (links[link].delay, change.jitter.unwrap_or_default());
        require!(
            jitter <= delay,
            "jitter" => "a jitter of {jitter} on a delay of {delay} would deliver packets before they are sent",
            "raise `delay` to at least the jitter"
        );
    }
    Ok(change)
}

/// Applies a `network` map to `links`, and returns its changes in order.
pub fn apply_network(
    scope: &Scope,
    keys: &NetworkKeys,
    links: &mut Links,
) -> Checked<Vec<LinkChange>> {
    let NetworkKeys { delay, jitter, loss, duplicate, reorder, .. } = *keys;
    let everywhere = LinkKeys { from: None, to: None, delay, jitter, loss, duplicate, reorder };
    let mut changes = vec![link_change(scope, &everywhere, links)?];
    changes.extend(each(&keys.links, "links", |_, keys| {
        let change = link_change(scope, keys, links)?;
        require!(
            links_between(change.from, change.to).next().is_some(),
            "this entry names no link between two nodes",
            "give different nodes under `from` and `to`; a node's messages to itself are not shaped"
        );
        Ok(change)
    })?);
    changes.retain(|change| !change.is_empty());
    Ok(changes)
}

/// Links well inside the model: 0.3 ± 0.15 of the way from `d_min` to `d`.
pub fn usual_links(n: usize, d_min: Span, d: Span) -> Links {
    let (mut links, all, range) = (Links::new(n), NodeSet::all(n), d - d_min);
    let (delay, jitter) = (Some(d_min + range * 3 / 10), Some(range * 3 / 20));
    LinkChange { from: all, to: all, delay, jitter, ..LinkChange::default() }.apply(&mut links);
    links
}

/// The links at the start.
pub fn standing_links(scope: &Scope, keys: &NetworkKeys) -> Checked<Links> {
    let mut links = match keys.delay {
        None => usual_links(scope.n, scope.d_min, scope.d),
        Some(_) => Links::new(scope.n),
    };
    apply_network(scope, keys, &mut links)?;
    Ok(links)
}

pub fn message_delay(scope: &Scope, keys: &MessageKeys) -> Checked<MessageDelay> {
    let delay = scope
        .span(keys.delay, "delay")?
        .ok_or_else(|| Problem::new("`delay` is missing", "add it, as in `delay: 0.5d`"))?;
    let jitter = scope.span(keys.jitter, "jitter")?.unwrap_or_default();
    require!(
        jitter <= delay && delay + jitter <= scope.d,
        "delay" => "{delay} ± {jitter} is not within 0 to d",
        "keep a message's delay inside the model; `links` can go past it"
    );
    let (from, to) =
        (scope.nodes(&keys.from, "from", scope.all())?, scope.nodes(&keys.to, "to", scope.all())?);
    require!(
        delay - jitter >= scope.d_min || links_between(from, to).next().is_none(),
        "delay" => "{delay} ± {jitter} is not within d_min to d",
        "keep a message's delay inside the model; `links` can go past it"
    );
    Ok(MessageDelay {
        kinds: each(&keys.kind, "kind", |_, name| scope.kind(name))?,
        regarding: keys
            .regarding
            .as_ref()
            .map(|nodes| scope.terms(nodes).within("regarding"))
            .transpose()?,
        from,
        to,
        delay,
        jitter,
    })
}
