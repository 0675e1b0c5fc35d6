//! What netem does to each of many packets, held against what a socket receives. Two threads are
//! the nodes, each in a network namespace of its own. scripts/test-netem runs these.
#![cfg(all(target_os = "linux", not(portable)))]

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::Command;
use std::time::Duration;

use nix::sched::{CloneFlags, unshare};
use pulse_history::Counters;
use pulse_net::Neighbour;
use pulse_net::netem::{Feature, Netem};
use pulse_node::NodeId;
use pulse_scenario::Scenario;

use crate::harness::lock_machine;
use crate::support::CommandOutput;

const SENDER: NodeId = NodeId(0);
const RECEIVER: NodeId = NodeId(1);
const PACKETS: u16 = 3000;
/// So few that neither a queue of the kernel nor a socket overflows.
const PACKETS_AT_ONCE: u16 = 25;
/// A packet holds its number so many times, so that a flip cannot hide it.
const COPIES_OF_NUMBER: usize = 8;

fn address(node: NodeId) -> SocketAddr {
    (Ipv4Addr::new(10, 207, 0, 1 + node.0), 7000).into()
}

fn ip(arguments: &str) {
    let output = Command::new("/usr/sbin/ip").args(arguments.split(' ')).output();
    CommandOutput::from(output.unwrap()).exits(0);
}

/// Sets up the `eth0` of this thread's namespace as a node's.
fn set_up(node: NodeId, features: &[Feature]) -> (Netem, UdpSocket) {
    let neighbour =
        |id: NodeId| Neighbour { id, address: address(id).ip(), hardware: [2, 0, 0, 0, 0, id.0] };
    ip("link set lo up");
    ip(&format!("link set eth0 address 02:00:00:00:00:0{node} up"));
    ip(&format!("address add {}/24 dev eth0", address(node).ip()));
    let mut netem = Netem::install(
        address(node),
        node,
        &[SENDER, RECEIVER].map(neighbour),
        pulse_net::netem::Traffic::Udp,
    )
    .unwrap();
    netem.provide(features).unwrap();
    (netem, UdpSocket::bind(address(node)).unwrap())
}

struct Delivered {
    counters: Counters,
    /// Each datagram that the receiver's socket got, and its source.
    datagrams: Vec<(Vec<u8>, SocketAddr)>,
}

/// Sends numbered packets over a link with these keys of `network`.
fn send_over(network: &str) -> Delivered {
    let _lock = lock_machine();
    let topology = format!("{{nodes: 2, network: {{delay: 0, {network}}}}}");
    let plan = Scenario::parse(&topology).unwrap().plan(1).unwrap();
    let features = Feature::used_by(&plan);
    let link = [(SENDER, RECEIVER, plan.links[(SENDER, RECEIVER)])];
    in_new_namespace(|| {
        let first_thread = nix::unistd::gettid();
        let (_netem, receiver) = in_new_namespace(|| {
            ip(&format!("link add eth0 type veth peer name eth0 netns {first_thread}"));
            set_up(RECEIVER, &features)
        });
        let (mut netem, sender) = set_up(SENDER, &features);
        netem.reshape(&link).unwrap();
        let mut datagrams = Vec::new();
        let mut receive_for = |millis| {
            receiver.set_read_timeout(Some(Duration::from_millis(millis))).unwrap();
            let mut buffer = [0; 2048];
            while let Ok((length, source)) = receiver.recv_from(&mut buffer) {
                datagrams.push((buffer[..length].to_vec(), source));
            }
        };
        for number in 1..=PACKETS {
            let payload = number.to_be_bytes().repeat(COPIES_OF_NUMBER);
            sender.send_to(&payload, address(RECEIVER)).unwrap();
            if number % PACKETS_AT_ONCE == 0 {
                receive_for(10);
            }
        }
        receive_for(500);
        Delivered { counters: netem.reshape(&link).unwrap()[0].2, datagrams }
    })
}

fn in_new_namespace<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let in_thread = || {
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        work()
    };
    std::thread::scope(|scope| scope.spawn(in_thread).join().unwrap())
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_duplication_cancels_no_loss_and_the_counters_are_what_arrived() {
    // Each range reaches over five standard deviations to either side.
    for (network, lost_percent, twice_percent) in [
        ("loss: 30%, duplicate: 100%", 25..=35, 65..=75),
        ("loss: 50%, duplicate: 50%", 45..=55, 20..=30),
        ("loss: 30%, loss_burst: 3, duplicate: 100%", 22..=38, 62..=78),
    ] {
        let Delivered { counters, datagrams } = send_over(network);
        let mut copies = vec![0; PACKETS.into()];
        for (payload, _) in &datagrams {
            copies[usize::from(u16::from_be_bytes([payload[0], payload[1]])) - 1] += 1;
        }
        let arrived = |times| copies.iter().filter(|&&count| count == times).count() as u64;
        let [lost, twice] = [0, 2].map(arrived);
        println!("{network}: of {PACKETS} packets, {lost} were lost and {twice} came twice");
        let sent = u64::from(PACKETS);
        assert!(lost_percent.contains(&(lost * 100 / sent)));
        assert!(twice_percent.contains(&(twice * 100 / sent)));
        assert_eq!([counters.offered, counters.dropped, counters.duplicated], [sent, lost, twice]);
    }
}

#[test]
#[ignore = "needs netem and root: run scripts/test-netem"]
fn in_the_kernel_a_flip_reaches_a_node_only_in_the_payload() {
    let Delivered { counters, datagrams } = send_over("flip: 100%");
    let count = |fits: &dyn Fn(&[u8], SocketAddr) -> bool| {
        datagrams.iter().filter(|(payload, source)| fits(payload, *source)).count() as u64
    };
    let from_strangers = count(&|_, source| source != address(SENDER));
    let cut_short = count(&|payload, _| payload.len() != 2 * COPIES_OF_NUMBER);
    let intact = count(&|payload, _| payload.chunks(2).all(|copy| payload.starts_with(copy)));
    let flipped = datagrams.len() as u64 - intact;
    println!(
        "{flipped} flipped, {intact} intact, {from_strangers} from strangers, {cut_short} cut short"
    );
    assert_eq!([from_strangers, cut_short, flipped], [0, 0, counters.flipped]);
    // Of a frame's 58 bytes, 16 are the payload, and 2 are the checksum, which is mended.
    assert!((680..980).contains(&flipped) && intact < 170);
}
