//! The client of a node's control API.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use reqwest::{Client, Response, redirect};
use serde::{Deserialize, Serialize};
use serde_json::Value;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 1 << 20;

/// GET, or POST if there is a body. It lacks `Debug`, so that no event can show its token.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ControlCall {
    pub to: SocketAddr,
    pub route: String,
    pub token: String,
    pub body: Option<Value>,
}

impl ControlCall {
    /// Returns the JSON of the answer, or null if it has none.
    pub(crate) async fn make(self) -> anyhow::Result<Value> {
        // The token is for the node alone, so neither a proxy nor a redirect may carry it elsewhere.
        let client = Client::builder()
            .no_proxy()
            .redirect(redirect::Policy::none())
            .timeout(TIMEOUT)
            .build()?;
        let url = format!("http://{}/{}", self.to, self.route);
        let request = match &self.body {
            Some(body) => client.post(url).json(body),
            None => client.get(url),
        };
        let answer = request.bearer_auth(&self.token).send().await.map_err(why_unanswered)?;
        ensure!(answer.status().as_u16() < 400, "it answered {}", answer.status());
        Ok(json_of(answer).await.unwrap_or_default())
    }
}

/// Only the root cause is kept, since a report names the node and the route itself.
fn why_unanswered(error: reqwest::Error) -> anyhow::Error {
    if error.is_timeout() {
        return anyhow!("no answer in {TIMEOUT:?}");
    }
    anyhow!("{}", anyhow::Error::from(error).root_cause())
}

/// `None` if the body is late, too long, or no JSON.
async fn json_of(mut answer: Response) -> Option<Value> {
    let mut body = Vec::new();
    while let Some(chunk) = answer.chunk().await.ok()? {
        body.extend_from_slice(&chunk);
        if body.len() > MAX_ANSWER_BYTES {
            return None;
        }
    }
    serde_json::from_slice(&body).ok()
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader, Write};
    use std::net::TcpListener;

    use serde_json::json;

    use super::*;

    /// Calls a server on loopback that answers one request with `head` and `body`.
    async fn call(head: &'static str, body: String) -> Result<Value, String> {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let to = listener.local_addr().unwrap();
        std::thread::spawn(move || {
            let (mut stream, _) = listener.accept().unwrap();
            BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
            let length = body.len();
            let _ = write!(stream, "HTTP/1.1 {head}\r\ncontent-length: {length}\r\n\r\n{body}");
        });
        let call = ControlCall { to, route: "state".into(), token: "token".into(), body: None };
        call.make().await.map_err(|error| format!("{error:#}"))
    }

    #[tokio::test]
    async fn an_answer_is_bounded_and_a_redirect_is_not_followed() {
        assert_eq!(call("200 OK", "[1]".into()).await, Ok(json!([1])));
        assert_eq!(call("200 OK", " ".repeat(MAX_ANSWER_BYTES) + "[1]").await, Ok(Value::Null));
        assert_eq!(
            call("307 Temporary Redirect\r\nlocation: /other", "[2]".into()).await,
            Ok(json!([2]))
        );
        assert_eq!(
            call("404 Not Found", String::new()).await,
            Err("it answered 404 Not Found".into())
        );
    }
}
