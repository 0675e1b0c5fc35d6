//! The client of a node's control API.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use http_body_util::{BodyExt, Limited};
use hyper::{Method, header};
use hyper_util::rt::TokioIo;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio_util::task::AbortOnDropHandle;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 1 << 20;

/// GET, or POST if there is a body. It lacks `Debug`, so that no event can show its token.
#[derive(Clone, Serialize, Deserialize)]
pub struct Call {
    pub to: SocketAddr,
    pub route: String,
    pub token: String,
    pub body: Option<Value>,
}

impl Call {
    /// Returns the JSON of the answer, or null if it has none.
    pub async fn make(self) -> anyhow::Result<Value> {
        let deadline = tokio::time::Instant::now() + TIMEOUT;
        let mut request = hyper::Request::builder()
            .uri(format!("/{}", self.route))
            .header(header::HOST, self.to.to_string())
            .header(header::AUTHORIZATION, format!("Bearer {}", self.token));
        if self.body.is_some() {
            request = request.method(Method::POST).header(header::CONTENT_TYPE, "application/json");
        }
        let request = request.body(self.body.map(|it| it.to_string()).unwrap_or_default())?;
        let ask = async {
            let stream = TokioIo::new(tokio::net::TcpStream::connect(self.to).await?);
            let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
            let connection = AbortOnDropHandle::new(tokio::spawn(connection));
            anyhow::Ok((sender.send_request(request).await?, connection))
        };
        let (answer, _connection) = tokio::time::timeout_at(deadline, ask)
            .await
            .map_err(|_| anyhow!("no answer in {TIMEOUT:?}"))??;
        ensure!(answer.status().as_u16() < 400, "it answered {}", answer.status());
        let body = Limited::new(answer.into_body(), MAX_ANSWER_BYTES).collect();
        let body = tokio::time::timeout_at(deadline, body).await.ok().and_then(Result::ok);
        Ok(body.and_then(|it| serde_json::from_slice(&it.to_bytes()).ok()).unwrap_or_default())
    }
}
