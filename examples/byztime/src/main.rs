//! Akamai's Byztime as a whole node: it pulses when its global time passes a multiple of the cycle.

mod clock;
mod config;
mod daemon;
mod log;
mod node;
mod pulser;
mod wire;

fn main() -> anyhow::Result<()> {
    let config = config::Config::from_environment()?;
    clock::start(config.clock, config.wall_lag_ns)?;
    Ok(node::Node::new(config)?.run()?)
}
