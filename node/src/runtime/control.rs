//! The HTTP control API. Handlers only pass requests to the driver, which owns all state.

use anyhow::Context;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::{get, post};
use axum::{Json, Router};
use blake2::{Blake2s256, Digest};
use serde_json::Value;
use tokio::sync::{mpsc, oneshot};

use crate::config::{ClockChange, Control};
use crate::corruption::Corruption;

const SCHEME: &[u8] = b"Bearer ";

/// What each route asks of the driver.
pub(super) enum ControlRequest {
    Health,
    State,
    Corrupt(Corruption),
    Clock(ClockChange),
}

/// A request, and where its answer goes.
pub(super) type PendingRequest = (ControlRequest, oneshot::Sender<Value>);
type ToDriver = State<mpsc::Sender<PendingRequest>>;

/// Serves in the background, and sends each call to `calls`.
pub(super) fn serve(control: &Control, calls: mpsc::Sender<PendingRequest>) -> anyhow::Result<()> {
    let listener = std::net::TcpListener::bind(control.listen)
        .and_then(|listener| {
            listener.set_nonblocking(true)?;
            tokio::net::TcpListener::from_std(listener)
        })
        .with_context(|| format!("cannot serve the control API on {}", control.listen))?;
    let router = Router::new()
        .route("/health", get(|driver: ToDriver| ask(driver, ControlRequest::Health)))
        .route("/state", get(|driver: ToDriver| ask(driver, ControlRequest::State)))
        .route(
            "/corrupt",
            post(|driver: ToDriver, Json(how)| ask(driver, ControlRequest::Corrupt(how))),
        )
        .route(
            "/clock",
            post(|driver: ToDriver, Json(change)| ask(driver, ControlRequest::Clock(change))),
        )
        .layer(middleware::from_fn_with_state(control.token.clone(), authorize))
        .with_state(calls);
    tokio::spawn(axum::serve(listener, router).into_future());
    Ok(())
}

async fn authorize(
    State(expected): State<String>,
    request: Request,
    next: Next,
) -> Result<Response, StatusCode> {
    let credentials = request.headers().get(header::AUTHORIZATION);
    let given = credentials.and_then(bearer_token).ok_or(StatusCode::UNAUTHORIZED)?;
    // Comparing digests keeps the time of the comparison from telling anything about the token.
    if Blake2s256::digest(given) != Blake2s256::digest(expected) {
        return Err(StatusCode::UNAUTHORIZED);
    }
    Ok(next.run(request).await)
}

/// HTTP allows the scheme in any case, and any number of spaces after it.
fn bearer_token(credentials: &HeaderValue) -> Option<&[u8]> {
    let (scheme, token) = credentials.as_bytes().split_at_checked(SCHEME.len())?;
    scheme.eq_ignore_ascii_case(SCHEME).then(|| token.trim_ascii_start())
}

async fn ask(State(calls): ToDriver, request: ControlRequest) -> Result<Json<Value>, StatusCode> {
    let (reply, answer) = oneshot::channel();
    calls.send((request, reply)).await.map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?;
    answer.await.map(Json).map_err(|_| StatusCode::SERVICE_UNAVAILABLE)
}
