//! The baseline on turmoil.

use std::cell::Cell;
use std::net::Ipv4Addr;
use std::rc::Rc;
use std::time::Duration;

use simulator_baselines::{DELAY, Load, PORT};
use turmoil::net::UdpSocket;

async fn node(load: Load, deliveries: Rc<Cell<usize>>) -> turmoil::Result {
    let (socket, mut buffer) = (UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).await?, [0; 16]);
    let peers: Vec<_> = (0..load.n).map(|peer| (turmoil::lookup(format!("node{peer}")), PORT)).collect();
    tokio::time::sleep(Duration::from_millis(10)).await;
    for broadcasts in load.steps() {
        for index in 0..broadcasts * load.n {
            socket.send_to(&[0, 0], peers[index % load.n]).await?;
        }
        for _ in 0..broadcasts * load.n {
            socket.recv_from(&mut buffer).await?;
            deliveries.set(deliveries.get() + 1);
        }
    }
    Ok(())
}

fn main() {
    Load::measure(|load| {
        let mut simulation = turmoil::Builder::new()
            .min_message_latency(DELAY.start)
            .max_message_latency(DELAY.end)
            .udp_capacity(4096)
            .simulation_duration(Duration::from_secs(1_000_000))
            .build();
        let deliveries = Rc::new(Cell::new(0));
        for me in 0..load.n {
            simulation.client(format!("node{me}"), node(load, Rc::clone(&deliveries)));
        }
        simulation.run().expect("every node ends");
        deliveries.get()
    });
}
