//! The shape of each directed link.

use pulse_node::{NodeId, NodeSet, Ppm, Span};
use pulse_topology::{
    Bandwidth, Checked, Fraction, LinkKeys, MessageKeys, NetworkKeys, Problem, TailKeys, Within,
    require,
};

use super::resolver::{Resolver, each};
use super::{Fault, Plan, Shape, Tail};

pub(crate) const GIVE_A_SHAPE: &str =
    "give delay, jitter, loss, duplicate, reorder, flip, bandwidth or tail, or in a fault hold";
const LONGEST_BURST: u64 = 10_000;

/// A sender and a receiver.
pub type Link = (NodeId, NodeId);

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

impl Plan {
    /// The links from `from` to `to` that the model's graph has.
    pub fn links_between(&self, from: NodeSet, to: NodeSet) -> impl Iterator<Item = Link> + Clone {
        self.model.graph.links_between(from, to)
    }

    /// The same among `nodes`.
    pub fn links_among(&self, nodes: NodeSet) -> impl Iterator<Item = Link> + Clone {
        self.links_between(nodes, nodes)
    }

    /// The changes of `fault` that `fit` and touch a link of the graph.
    pub fn changes_to_edges<'a>(
        &self,
        fault: &'a Fault,
        fit: fn(&LinkChange) -> bool,
    ) -> impl Iterator<Item = &'a LinkChange> + Clone {
        let has_a_link =
            |change: &&LinkChange| self.links_between(change.from, change.to).next().is_some();
        fault.link_changes().iter().filter(move |change| fit(change)).filter(has_a_link)
    }
}

/// New values for some links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct LinkChange {
    pub from: NodeSet,
    pub to: NodeSet,
    pub delay: Option<Span>,
    pub jitter: Option<Span>,
    pub loss: Option<Ppm>,
    pub loss_burst: Option<u32>,
    pub duplicate: Option<Ppm>,
    pub reorder: Option<Ppm>,
    pub flip: Option<Ppm>,
    pub bandwidth: Option<Bandwidth>,
    pub tail: Option<Tail>,
    pub hold: Option<bool>,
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
            loss_burst: self.loss_burst.unwrap_or(shape.loss_burst),
            duplicate: self.duplicate.unwrap_or(shape.duplicate),
            reorder: self.reorder.unwrap_or(shape.reorder),
            flip: self.flip.unwrap_or(shape.flip),
            bandwidth: self.bandwidth.unwrap_or(shape.bandwidth),
            tail: self.tail.unwrap_or(shape.tail),
            hold: self.hold.unwrap_or(shape.hold),
        }
    }

    pub fn apply(&self, links: &mut Links) {
        links_between(self.from, self.to)
            .for_each(|link| links[link] = self.applied_to(links[link]));
    }

    /// Whether it sets a bandwidth limit.
    pub fn limits(&self) -> bool {
        self.bandwidth.is_some_and(|bandwidth| bandwidth != Bandwidth::UNLIMITED)
    }

    /// Whether it gives links a tail.
    pub fn slows_some(&self) -> bool {
        self.tail.is_some_and(|tail| tail.share > Ppm::ZERO)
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
    pub(crate) fn takes_over(&self, (from, to): Link) -> bool {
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

fn burst(length: u64) -> Checked<u32> {
    require!(
        (1..=LONGEST_BURST).contains(&length),
        "loss_burst" => "`loss_burst` is out of range",
        "give the mean number of packets that are lost in a row: 1 to {LONGEST_BURST}"
    );
    Ok(length as u32)
}

fn tail(resolver: &Resolver, keys: TailKeys) -> Checked<Tail> {
    let incomplete = |key: &str| {
        Problem::new(
            format!("`{key}` is missing"),
            "give both, as in `tail: {share: 1%, delay: 200ms}`",
        )
    };
    let delay = resolver.span(keys.delay, "delay")?;
    match probability(keys.share, "share")?.ok_or_else(|| incomplete("share"))? {
        Ppm::ZERO => Ok(Tail::default()),
        share => Ok(Tail { share, delay: delay.ok_or_else(|| incomplete("delay"))? }),
    }
}

/// Refuses a `loss_burst` without effect. Later entries may give the loss, so `links` must have all.
fn require_bursts(change: &LinkChange, links: &Links) -> Checked<()> {
    let Some(loss_burst) = change.loss_burst.filter(|&length| length > 1) else { return Ok(()) };
    let mut shapes = links_between(change.from, change.to).map(|link| links[link]);
    require!(
        shapes.clone().any(|shape| shape.loss > Ppm::ZERO),
        "loss_burst" => "`loss_burst` says how losses come, and these links have none",
        "add `loss`, as in `loss: 10%`"
    );
    require!(
        shapes.any(|shape| Shape { loss_burst, ..shape }.bursts().is_some()),
        "loss_burst" => "at this loss, chance alone loses {loss_burst} or more in a row",
        "raise `loss_burst`, or lower `loss`"
    );
    Ok(())
}

/// Resolves one change and applies it to `links`, against which its jitter is checked.
fn link_change(resolver: &Resolver, keys: &LinkKeys, links: &mut Links) -> Checked<LinkChange> {
    let change = LinkChange {
        from: resolver.nodes(&keys.from, "from", resolver.all())?,
        to: resolver.nodes(&keys.to, "to", resolver.all())?,
        delay: resolver.span(keys.delay, "delay")?,
        jitter: resolver.span(keys.jitter, "jitter")?,
        loss: probability(keys.loss, "loss")?,
        loss_burst: keys.loss_burst.map(burst).transpose()?,
        duplicate: probability(keys.duplicate, "duplicate")?,
        reorder: probability(keys.reorder, "reorder")?,
        flip: probability(keys.flip, "flip")?,
        bandwidth: keys.bandwidth,
        tail: keys.tail.map(|keys| tail(resolver, keys)).transpose().within("tail")?,
        hold: keys.hold,
    };
    change.apply(links);
    for link in links_between(change.from, change.to) {
        let delay = links[link].delay;
        let jitter = change.jitter.unwrap_or_default();
        require!(
            jitter <= delay,
            "jitter" => "a jitter of {jitter} on a delay of {delay} would deliver packets before they are sent",
            "raise `delay` to at least the jitter"
        );
    }
    Ok(change)
}

/// Applies a `network` map to `links`, and returns its changes in order.
pub(crate) fn apply_network(
    resolver: &Resolver,
    keys: &NetworkKeys,
    links: &mut Links,
) -> Checked<Vec<LinkChange>> {
    let mut changes = vec![link_change(resolver, &keys.everywhere(), links)?];
    changes.extend(each(&keys.links, "links", |_, keys| {
        let change = link_change(resolver, keys, links)?;
        require!(
            links_between(change.from, change.to).next().is_some(),
            "this entry names no link between two nodes",
            "give different nodes under `from` and `to`; a node's messages to itself are not shaped"
        );
        Ok(change)
    })?);
    require_bursts(&changes[0], links)?;
    for (index, change) in changes[1..].iter().enumerate() {
        require_bursts(change, links).within(index).within("links")?;
    }
    changes.retain(|change| !change.is_empty());
    Ok(changes)
}

/// Links well inside the model: 0.3 ± 0.15 of the way from `d_min` to `d`.
pub(crate) fn usual_links(n: usize, d_min: Span, d: Span) -> Links {
    let mut links = Links::new(n);
    let all = NodeSet::all(n);
    let range = d - d_min;
    let delay = Some(d_min + range * 3 / 10);
    let jitter = Some(range * 3 / 20);
    LinkChange { from: all, to: all, delay, jitter, ..LinkChange::default() }.apply(&mut links);
    links
}

/// The links at the start.
pub(crate) fn standing_links(resolver: &Resolver, keys: &NetworkKeys) -> Checked<Links> {
    let refuse_hold = |hold: Option<bool>| {
        require!(
            hold != Some(true),
            "hold" => "a `hold` outside a fault would never release its messages",
            "move it to `faults`, as in `{{at: 3 cycles, for: 2 cycles, network: {{hold: true}}}}`"
        );
        Ok(())
    };
    refuse_hold(keys.hold)?;
    each(&keys.links, "links", |_, keys| refuse_hold(keys.hold))?;
    let mut links = match keys.delay {
        None => usual_links(resolver.n, resolver.d_min, resolver.d),
        Some(_) => Links::new(resolver.n),
    };
    apply_network(resolver, keys, &mut links)?;
    Ok(links)
}

pub(crate) fn message_delay(resolver: &Resolver, keys: &MessageKeys) -> Checked<MessageDelay> {
    let delay = resolver
        .span(keys.delay, "delay")?
        .ok_or_else(|| Problem::new("`delay` is missing", "add it, as in `delay: 0.5d`"))?;
    let jitter = resolver.span(keys.jitter, "jitter")?.unwrap_or_default();
    require!(
        jitter <= delay && delay + jitter <= resolver.d,
        "delay" => "{delay} ± {jitter} is not within 0 to d",
        "keep a message's delay inside the model; `links` can go past it"
    );
    let from = resolver.nodes(&keys.from, "from", resolver.all())?;
    let to = resolver.nodes(&keys.to, "to", resolver.all())?;
    require!(
        delay - jitter >= resolver.d_min || links_between(from, to).next().is_none(),
        "delay" => "{delay} ± {jitter} is not within d_min to d",
        "keep a message's delay inside the model; `links` can go past it"
    );
    Ok(MessageDelay {
        kinds: each(&keys.kind, "kind", |_, name| resolver.kind(name))?,
        regarding: keys
            .regarding
            .as_ref()
            .map(|nodes| resolver.terms(nodes).within("regarding"))
            .transpose()?,
        from,
        to,
        delay,
        jitter,
    })
}
