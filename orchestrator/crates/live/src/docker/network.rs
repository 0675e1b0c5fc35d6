//! The internal network of one run.

use std::net::Ipv4Addr;

use anyhow::{Context, bail};
use bollard::models::{Ipam, IpamConfig, NetworkCreateRequest};
use pulse_node::{Dice, UserError};

use super::Engine;
use super::labels::RunId;

/// Ranges of 65,536 addresses that neither Docker nor most sites use, tried in turn.
const POOLS: [Ipv4Addr; 2] = [Ipv4Addr::new(10, 207, 0, 0), Ipv4Addr::new(198, 19, 0, 0)];
const ATTEMPTS_PER_POOL: usize = 20;

/// The place of the address with this index, where any two must differ in two bits or more.
/// Hardware addresses follow from them, and one flipped bit must not make a bridge confuse nodes.
pub(crate) fn spread(index: usize) -> usize {
    index * 2 + index.count_ones() as usize % 2
}

/// A small block of addresses. The engine hands out the lower half, and the run the upper.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subnet {
    base: u32,
    size: u32,
}

impl Subnet {
    pub(crate) fn gateway(self) -> Ipv4Addr {
        (self.base + 1).into()
    }

    pub(crate) fn address(self, index: usize) -> Ipv4Addr {
        (self.base + self.size / 2 + index as u32).into()
    }

    fn overlaps(self, other: Self) -> bool {
        self.base
            .checked_sub(other.base)
            .map_or_else(|| other.base - self.base < self.size, |offset| offset < other.size)
    }
}

/// What this host reaches by a route of its own. The engine does not check an explicit subnet
/// against these, and one that overlaps would cut the host off from, say, a VPN.
fn routed(table: &str) -> Vec<Subnet> {
    let route = |line: &str| {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let field =
            |index: usize| u32::from_str_radix(fields.get(index)?, 16).ok().map(u32::from_be);
        let base = field(1)?;
        let mask = field(7)?;
        // Wider routes are default routes, whole or in halves.
        (mask.leading_ones() >= 8).then(|| Subnet { base, size: !mask + 1 })
    };
    table.lines().filter_map(route).collect()
}

/// Creates the network with room for `count` fixed addresses: a bridge, or across hosts an overlay.
pub(crate) async fn create(
    engine: &Engine,
    run: &RunId,
    count: usize,
    spans_hosts: bool,
) -> anyhow::Result<Subnet> {
    let taken = routed(&std::fs::read_to_string("/proc/net/route").unwrap_or_default());
    let dice = Dice::new(u64::from_str_radix(&run.0, 16).unwrap_or_default());
    let request = |subnet: Subnet| {
        let config = IpamConfig {
            subnet: Some(format!("{}/{}", Ipv4Addr::from(subnet.base), 32 - subnet.size.ilog2())),
            gateway: Some(subnet.gateway().to_string()),
            ..IpamConfig::default()
        };
        NetworkCreateRequest {
            name: run.name("net"),
            driver: Some(if spans_hosts { "overlay" } else { "bridge" }.to_owned()),
            internal: Some(true),
            attachable: Some(spans_hosts),
            ipam: Some(Ipam { config: Some(vec![config]), ..Ipam::default() }),
            labels: Some(run.labels()),
            ..NetworkCreateRequest::default()
        }
    };
    let try_create = async |subnet| match engine.docker.create_network(request(subnet)).await {
        Ok(_) => Ok(true),
        Err(error) if is_a_clash(&error.to_string()) => Ok(false),
        Err(error) => Err(error).context("cannot create the run's network"),
    };
    find_subnet(count, &taken, dice, try_create).await
}

/// In Docker's words, or in Podman's.
fn is_a_clash(refusal: &str) -> bool {
    ["overlap", "already used"].iter().any(|words| refusal.contains(words))
}

async fn find_subnet(
    count: usize,
    taken: &[Subnet],
    mut dice: Dice,
    mut try_create: impl AsyncFnMut(Subnet) -> anyhow::Result<bool>,
) -> anyhow::Result<Subnet> {
    let size = 2 * (count as u32 + 3).next_power_of_two();
    for pool in POOLS.into_iter().flat_map(|pool| [pool; ATTEMPTS_PER_POOL]) {
        let subnet = Subnet {
            base: u32::from(pool) + dice.below((1 << 16) / size as usize) as u32 * size,
            size,
        };
        if !taken.iter().any(|route| route.overlaps(subnet)) && try_create(subnet).await? {
            return Ok(subnet);
        }
    }
    bail!(UserError::new(
        format!("no free subnet in {}/16 or {}/16", POOLS[0], POOLS[1]),
        "run `orchestrator clean`, or use --backend process"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_flipped_bit_turns_one_spread_address_into_another() {
        let places: Vec<usize> = (0..130).map(spread).collect();
        assert!(places.is_sorted_by(|a, b| a < b) && places[129] < 260);
        assert!(places.iter().all(|a| places.iter().all(|b| (a ^ b).count_ones() != 1)));
    }

    #[tokio::test]
    async fn a_subnet_is_small_avoids_routes_and_is_drawn_again_on_overlap() {
        let column = |address: [u8; 4]| format!("{:08X}", u32::from_ne_bytes(address));
        let route =
            |base, mask| format!("tun0 {} 0 0 0 0 0 {} 0 0 0\n", column(base), column(mask));
        let vpn = routed(&format!(
            "Iface Destination\n{}{}",
            route([0; 4], [0; 4]),
            route([10, 0, 0, 0], [255, 0, 0, 0])
        ));
        let mut offers = Vec::new();
        let third_is_free = async |subnet| {
            offers.push(subnet);
            Ok(offers.len() == 3)
        };
        let subnet = find_subnet(4, &vpn, Dice::new(1), third_is_free).await.unwrap();
        assert_eq!((subnet, subnet.size), (offers[2], 16));
        assert!(offers.iter().all(|offer| offer.gateway().octets()[0] == 198));
        assert!(find_subnet(4, &[], Dice::new(1), async |_| Ok(false)).await.is_err());
    }
}
