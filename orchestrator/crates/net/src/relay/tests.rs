use std::net::UdpSocket;

use std::time::Duration;

use pulse_node::Ppm;

use super::*;

#[test]
fn each_direction_has_its_own_shape_and_sources_identify_peers() {
    let [a, b, stranger] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
    let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
    let twice = Shape { delay: Span::from_millis(30), duplicate: Ppm::WHOLE, ..Shape::default() };
    let shapes = [
        (NodeId(0), NodeId(1), twice),
        (NodeId(1), NodeId(0), Shape { loss: Ppm::WHOLE, ..twice }),
    ];
    relay.reshape(&shapes).unwrap();

    let sent = RealTime::now();
    stranger.send_to(b"intruder", relay.stand_ins[1]).unwrap();
    b.send_to(b"lost", relay.stand_ins[0]).unwrap();
    a.send_to(b"hello", relay.stand_ins[1]).unwrap();
    b.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    for _ in 0..2 {
        let mut buffer = [0; 16];
        let (length, source) = b.recv_from(&mut buffer).unwrap();
        assert_eq!((&buffer[..length], source), (&b"hello"[..], relay.stand_ins[0]));
        assert!(RealTime::now() - sent >= twice.delay);
    }
    let counters = relay.reshape(&shapes).unwrap();
    let seen = counters.iter().map(|(.., link)| (link.offered, link.dropped, link.duplicated));
    assert_eq!(seen.collect::<Vec<_>>(), [(1, 0, 1), (1, 1, 0)]);
    assert_eq!(relay.drops().unwrap(), [], "a planned loss is no accident");
}

#[test]
fn a_limited_link_spaces_datagrams_out_and_a_flip_changes_one_bit() {
    let [a, b] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
    let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
    let bandwidth = "80kbit".parse().unwrap();
    let shapes =
        [(NodeId(0), NodeId(1), Shape { flip: Ppm::WHOLE, bandwidth, ..Shape::default() })];
    relay.reshape(&shapes).unwrap();
    let sent = RealTime::now();
    (0..5).for_each(|_| assert_eq!(a.send_to(&[0; 58], relay.stand_ins[1]).unwrap(), 58));
    b.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
    for count in 1..=5 {
        let mut buffer = [0; 64];
        assert_eq!(b.recv(&mut buffer).unwrap(), 58);
        assert_eq!(buffer.iter().map(|byte| byte.count_ones()).sum::<u32>(), 1);
        assert!(RealTime::now() - sent >= Span::from_millis(10) * count);
    }
    let (.., counters) = relay.reshape(&shapes).unwrap()[0];
    assert_eq!((counters.flipped, counters.throttled), (5, 5));
}

#[test]
fn what_overflows_its_socket_while_it_is_held_up_is_noted() {
    let [a, b] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
    let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
    let send = |length| a.send_to(&vec![0; length], relay.stand_ins[1]).unwrap();
    let held_up = relay.lock().unwrap();
    (0..400).for_each(|_| assert_eq!(send(60_000), 60_000));
    drop(held_up);
    // The kernel tells of its drops with the next datagram.
    let noted = (0..5000).find_map(|_| {
        std::thread::sleep(Duration::from_millis(1));
        send(1);
        relay.drops().unwrap().into_iter().find(|drops| drops.sender.is_none())
    });
    assert!(
        noted.is_some_and(|drops| drops.receiver == NodeId(1) && drops.count > 200),
        "{noted:?}"
    );
}

#[test]
fn what_a_link_holds_waits_out_a_cut_and_then_comes_in_order() {
    let [a, b] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let nodes = [&a, &b].map(|socket| socket.local_addr().unwrap());
    let relay = Relay::start(nodes[0].ip(), &nodes, 1, Span::FOREVER, |_, _| {}).unwrap();
    let link = (NodeId(0), NodeId(1));
    let reshape = |shape| relay.reshape(&[(link.0, link.1, shape)]).unwrap()[0].2;
    let send = |bytes: &[u8]| {
        bytes.iter().for_each(|&byte| _ = a.send_to(&[byte], relay.stand_ins[1]).unwrap());
        let has_taken_all = |_| {
            std::thread::sleep(Duration::from_millis(1));
            relay.lock().unwrap().counters[link].offered == bytes.len() as u64
        };
        assert!((0..10_000).any(has_taken_all));
    };
    let receive = |wait_millis| {
        let mut byte = [0];
        b.set_read_timeout(Some(Duration::from_millis(wait_millis))).unwrap();
        b.recv(&mut byte).ok().map(|_| byte[0])
    };
    reshape(Shape { hold: true, ..Shape::default() });
    send(&[3, 1, 2]);
    assert_eq!(reshape(Shape::cut()).held, 3);
    send(&[9]);
    assert_eq!(receive(50), None);
    assert_eq!(reshape(Shape::default()).held, 0, "each is counted once");
    send(&[0]);
    assert_eq!([(); 4].map(|()| receive(10_000)), [3, 1, 2, 0].map(Some));
    assert_eq!(relay.drops().unwrap(), []);
}
