//! The HTTP control API. It only passes requests to the driver, which owns all state.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use blake2::{Blake2s256, Digest};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper::header::{ALLOW, AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::sync::{mpsc, oneshot};

use crate::config::{ClockChange, Control};
use crate::corruption::Corruption;

const MAX_BODY_BYTES: usize = 2 << 20;
/// After a failed `accept`, which may be for want of descriptors.
const REST: Duration = Duration::from_millis(100);

pub(super) enum Command {
    Health,
    State,
    Corrupt(Corruption),
    Clock(ClockChange),
}

pub(super) type Call = (Command, oneshot::Sender<Value>);

enum Refusal {
    Bare(StatusCode),
    /// With the methods that the route takes.
    Method(&'static str),
    Body(StatusCode, String),
}

const DRIVER_ENDED: Refusal = Refusal::Bare(StatusCode::SERVICE_UNAVAILABLE);

struct Api {
    authorization: String,
    calls: mpsc::Sender<Call>,
}

/// Serves in the background, and sends each call to `calls`.
pub(super) fn serve(control: &Control, calls: mpsc::Sender<Call>) -> anyhow::Result<()> {
    let listener = std::net::TcpListener::bind(control.listen)
        .and_then(|it| it.set_nonblocking(true).and(TcpListener::from_std(it)))
        .with_context(|| format!("cannot serve the control API on {}", control.listen))?;
    let api = Arc::new(Api { authorization: format!("Bearer {}", control.token), calls });
    tokio::spawn(async move {
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(REST).await;
                continue;
            };
            let api = Arc::clone(&api);
            let service = service_fn(move |request| Arc::clone(&api).respond(request));
            tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        }
    });
    Ok(())
}

impl Api {
    async fn respond(
        self: Arc<Self>,
        request: Request<Incoming>,
    ) -> Result<Response<String>, Infallible> {
        let (status, header, body) = match self.obey(request).await {
            Ok(it) => (StatusCode::OK, Some((CONTENT_TYPE, "application/json")), it.to_string()),
            Err(Refusal::Bare(status)) => (status, None, String::new()),
            Err(Refusal::Method(allowed)) => {
                (StatusCode::METHOD_NOT_ALLOWED, Some((ALLOW, allowed)), String::new())
            }
            Err(Refusal::Body(status, why)) => {
                (status, Some((CONTENT_TYPE, "text/plain; charset=utf-8")), why)
            }
        };
        let mut response = Response::new(body);
        *response.status_mut() = status;
        if let Some((name, value)) = header {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        Ok(response)
    }

    async fn obey(&self, request: Request<Incoming>) -> Result<Value, Refusal> {
        let given = request.headers().get(AUTHORIZATION).map(Blake2s256::digest);
        // Comparing digests keeps the time of the comparison from telling anything about the token.
        if given != Some(Blake2s256::digest(&self.authorization)) {
            return Err(Refusal::Bare(StatusCode::UNAUTHORIZED));
        }
        let command = match (request.uri().path(), request.method()) {
            ("/health", &Method::GET | &Method::HEAD) => Command::Health,
            ("/state", &Method::GET | &Method::HEAD) => Command::State,
            ("/corrupt", &Method::POST) => Command::Corrupt(parse(&json_body(request).await?)?),
            ("/clock", &Method::POST) => Command::Clock(parse(&json_body(request).await?)?),
            ("/health" | "/state", _) => return Err(Refusal::Method("GET,HEAD")),
            ("/corrupt" | "/clock", _) => return Err(Refusal::Method("POST")),
            _ => return Err(Refusal::Bare(StatusCode::NOT_FOUND)),
        };
        let (reply, answer) = oneshot::channel();
        self.calls.send((command, reply)).await.map_err(|_| DRIVER_ENDED)?;
        answer.await.map_err(|_| DRIVER_ENDED)
    }
}

async fn json_body(request: Request<Incoming>) -> Result<String, Refusal> {
    let content_type = request.headers().get(CONTENT_TYPE).and_then(|it| it.to_str().ok());
    if !content_type.is_some_and(is_json) {
        let why = "send `Content-Type: application/json`".to_owned();
        return Err(Refusal::Body(StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
    }
    let body = Limited::new(request.into_body(), MAX_BODY_BYTES).collect().await.map_err(|it| {
        let is_long = it.is::<LengthLimitError>();
        let status = if is_long { StatusCode::PAYLOAD_TOO_LARGE } else { StatusCode::BAD_REQUEST };
        Refusal::Body(status, it.to_string())
    })?;
    String::from_utf8(body.to_bytes().into())
        .map_err(|error| Refusal::Body(StatusCode::BAD_REQUEST, error.to_string()))
}

fn is_json(content_type: &str) -> bool {
    let essence = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    essence.strip_prefix("application/").is_some_and(|it| it == "json" || it.ends_with("+json"))
}

fn parse<T: DeserializeOwned>(json: &str) -> Result<T, Refusal> {
    serde_json::from_str(json).map_err(|error| {
        let is_json = error.is_data();
        let status =
            if is_json { StatusCode::UNPROCESSABLE_ENTITY } else { StatusCode::BAD_REQUEST };
        Refusal::Body(status, error.to_string())
    })
}
