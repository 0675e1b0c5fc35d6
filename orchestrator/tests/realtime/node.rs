//! `pulse-node` by itself, with the test as its only peer.

use std::net::{TcpListener, UdpSocket};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use pulse_node::codec::{Codec, TypedCodec};
use pulse_node::wire::{self, Header, Key};
use pulse_node::{NodeId, RealTime};
use pulse_protocols::daliot_dolev::Message;
use serde_json::{Value, json};

use crate::harness::{lock_machine, signal, wait_until};
use crate::support::{BINARY, CommandOutput, TestDir, items};

const KEY: Key = Key([7; 32]);

/// Ends the node even if an assertion fails.
struct KillOnDrop(std::process::Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn node_command(dir: &TestDir) -> Command {
    let mut command = Command::new(BINARY);
    command.arg0("pulse-node").arg("config.json").current_dir(dir.path(""));
    command
}

#[tokio::test]
async fn it_runs_from_a_file_batches_drops_forgeries_and_guards_its_api() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let peer = UdpSocket::bind("127.0.0.1:0").unwrap();
    peer.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let listen = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let control = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let config = json!({
        "format": 1, "id": 0, "n": 2, "f": 0, "d_ns": 1_000_000_000u64, "cycle_ns": 600_000_000_000u64, "listen": listen,
        "peers": [{"id": 0, "addr": listen, "key": "01".repeat(32)}, {"id": 1, "addr": peer.local_addr().unwrap(), "key": KEY}],
        "control": {"listen": control, "token": "secret"}, "unknown": "is ignored",
    });
    dir.write("config.json", config.to_string());
    let mut node = KillOnDrop(
        node_command(&dir).stdout(std::fs::File::create(dir.path("log")).unwrap()).spawn().unwrap(),
    );
    wait_until("it starts", || !dir.events("log", "start").is_empty());

    let header = Header { from: NodeId(1), to: NodeId(0), seq: 0, sent: RealTime::now() };
    let mut body = Vec::new();
    let vouches = [0, 1].map(|general| Message::Ready(NodeId(general)));
    vouches
        .iter()
        .chain(&[0, 1].map(|general| Message::Go(NodeId(general))))
        .for_each(|message| TypedCodec::default().encode(message, 2, &mut body));
    let genuine = wire::seal(header, &body, &KEY);
    for datagram in
        [&wire::seal(header, &body, &Key([8; 32])), &genuine[..20], &[0; 5000], &genuine]
    {
        peer.send_to(datagram, listen).unwrap();
    }
    let mut buffer = [0; 2000];
    let length = peer.recv(&mut buffer).unwrap();
    let (_, answer) =
        wire::open(&TypedCodec::<Message>::default(), &buffer[..length], NodeId(1), &[KEY, KEY])
            .unwrap();
    assert_eq!(
        answer,
        [0, 1].map(|general| Message::Go(NodeId(general))),
        "two messages, one datagram"
    );

    let client =
        reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(30)).build().unwrap();
    let url = |route: &str| format!("http://{control}/{route}");
    let chosen = json!({"mode": "chosen", "proposers": [1]});
    for request in [
        client.get(url("health")),
        client.get(url("state")).bearer_auth("wrong"),
        client.post(url("corrupt")).json(&chosen),
    ] {
        assert_eq!(request.send().await.unwrap().status(), 401);
    }
    for (credentials, status) in [
        ("bearer secret", 200),
        ("BEARER  secret", 200),
        ("bearer SECRET", 401),
        ("Bearersecret", 401),
        ("Basic secret", 401),
    ] {
        let request = client.get(url("health")).header("authorization", credentials);
        assert_eq!(request.send().await.unwrap().status(), status, "{credentials}");
    }
    let post = |route, kind, body: &str| {
        client.post(url(route)).header("content-type", kind).body(body.to_owned())
    };
    let json = "application/json";
    let rate = r#"{"drift_ppm": 0}"#;
    for (request, status) in [
        (client.head(url("health?verbose")), 200),
        (post("clock", "Application/JSON; charset=utf-8", rate), 200),
        (post("clock", json, "{"), 400),
        (client.get(url("other")), 404),
        (client.get(url("clock")), 405),
        (post("state", json, rate), 405),
        (post("clock", json, &" ".repeat((2 << 20) + 1)), 413),
        (post("clock", "text/plain", rate), 415),
        (post("corrupt", json, rate), 422),
    ] {
        assert_eq!(request.bearer_auth("secret").send().await.unwrap().status(), status);
    }
    let call = async |request: reqwest::RequestBuilder| {
        request.bearer_auth("secret").send().await.unwrap().json::<Value>().await.unwrap()
    };
    assert_eq!(call(client.get(url("health"))).await["id"], 0);
    assert_eq!(call(client.get(url("state"))).await["state"]["proposers"], json!({}));
    call(client.post(url("corrupt")).json(&chosen)).await;
    assert!(call(client.get(url("state"))).await["state"]["proposers"]["1"].is_i64());

    signal(node.0.id(), nix::sys::signal::SIGTERM);
    assert!(node.0.wait().unwrap().success());
    let traffic = &dir.events("log", "traffic")[0];
    assert_eq!(
        (&traffic["rejected"], &items(&traffic["received"])[1]),
        (&json!({"forged": 1, "truncated": 1, "oversized": 1}), &json!(1))
    );
    assert_eq!(dir.events("log", "stop").len(), 1);
}

#[test]
fn a_bad_configuration_is_refused() {
    let dir = TestDir::new();
    dir.write("config.json", r#"{"format": 1, "id": 0, "n": 2, "f": 0, "d_ns": 1, "cycle_ns": 99, "listen": "127.0.0.1:0", "peers": []}"#);
    CommandOutput::from(node_command(&dir).output().unwrap())
        .exits(2)
        .says("config.json: peers must list each id");
}
