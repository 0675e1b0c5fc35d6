//! The baseline on madsim. Its simulated network is in memory; the addresses are only names.

use std::net::SocketAddr;
use std::time::Duration;

use madsim::net::Endpoint;
use simulator_baselines::{DELAY, Load, PORT};

fn address(node: usize) -> SocketAddr {
    SocketAddr::from(([10, 0, 0, node as u8 + 1], PORT))
}

async fn node(me: usize, load: Load) -> std::io::Result<usize> {
    let (endpoint, mut buffer, mut received) = (Endpoint::bind(address(me)).await?, [0; 16], 0);
    madsim::time::sleep(Duration::from_secs(1)).await;
    for broadcasts in load.steps() {
        for index in 0..broadcasts * load.n {
            endpoint.send_to(address(index % load.n), 0, &[0, 0]).await?;
        }
        for _ in 0..broadcasts * load.n {
            endpoint.recv_from(0, &mut buffer).await?;
            received += 1;
        }
    }
    Ok(received)
}

fn main() {
    Load::measure(|load| {
        let mut config = madsim::Config::default();
        config.net.send_latency = DELAY;
        let runtime = madsim::runtime::Runtime::with_seed_and_config(1, config);
        let spawn = |me| runtime.create_node().ip(address(me).ip()).build().spawn(node(me, load));
        let nodes: Vec<_> = (0..load.n).map(spawn).collect();
        runtime.block_on(async {
            let mut deliveries = 0;
            for node in nodes {
                deliveries += node.await.expect("the node ends").expect("the network is sound");
            }
            deliveries
        })
    });
}
