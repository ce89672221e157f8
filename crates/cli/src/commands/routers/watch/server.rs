//! The HTTP server for the metrics and the live page.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::header::{ACCEPT, CACHE_CONTROL, CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use report::LivePage;
use tokio::task::JoinHandle;

use super::clock::now;

/// A further client pushes out the one that has been there longest, so stalled ones block nobody.
const MOST_CLIENTS: usize = 128;
const PATIENCE: Duration = Duration::from_secs(30);

/// What is served.
pub(super) struct Content {
    /// The metrics of health, and those of the last slot.
    pub(super) metrics: [String; 2],
    pub(super) page: LivePage,
}

pub(super) struct Server {
    address: SocketAddr,
    content: Arc<Mutex<Content>>,
}

fn lock(content: &Mutex<Content>) -> MutexGuard<'_, Content> {
    content.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Server {
    pub(super) fn start(address: SocketAddr, page: LivePage) -> Result<Self> {
        let start = || -> std::io::Result<Self> {
            let listener = TcpListener::bind(address)?;
            listener.set_nonblocking(true)?;
            let server = Self {
                address: listener.local_addr()?,
                content: Arc::new(Mutex::new(Content { metrics: Default::default(), page })),
            };
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
            let listener =
                runtime.block_on(async { tokio::net::TcpListener::from_std(listener) })?;
            let content = Arc::clone(&server.content);
            std::thread::Builder::new()
                .spawn(move || runtime.block_on(accept(listener, content)))?;
            Ok(server)
        };
        start().with_context(|| format!("cannot serve metrics on {address}"))
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn content(&self) -> MutexGuard<'_, Content> {
        lock(&self.content)
    }
}

async fn accept(listener: tokio::net::TcpListener, content: Arc<Mutex<Content>>) {
    let mut clients = VecDeque::<JoinHandle<_>>::new();
    loop {
        let accepted = listener.accept().await;
        clients.retain(|client| !client.is_finished());
        if clients.len() >= MOST_CLIENTS || accepted.is_err() {
            clients.pop_front().iter().for_each(JoinHandle::abort);
        }
        let Ok((stream, _)) = accepted else {
            // As when there are no more file descriptors.
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        let content = Arc::clone(&content);
        let service = hyper::service::service_fn(move |request| {
            std::future::ready(Ok::<_, Infallible>(answer(&request, &content)))
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .half_close(true)
            .title_case_headers(true)
            .serve_connection(TokioIo::new(stream), service);
        clients.push_back(tokio::spawn(tokio::time::timeout(PATIENCE, connection)));
        tokio::task::yield_now().await;
    }
}

fn answer<B>(request: &Request<B>, content: &Mutex<Content>) -> Response<String> {
    const TEXT: &str = "text/plain; version=0.0.4; charset=utf-8";
    let accepts =
        request.headers().get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    // The first release served metrics at the root too, and a scraper that asks there still gets them.
    let is_scraper = !accepts.contains("text/html")
        && (accepts.contains("text/plain") || accepts.contains("openmetrics"));
    let (status, kind, body) = match request.uri().path() {
        _ if ![Method::GET, Method::HEAD].contains(request.method()) => {
            (StatusCode::METHOD_NOT_ALLOWED, TEXT, String::new())
        }
        "/" if !is_scraper => {
            (StatusCode::OK, "text/html; charset=utf-8", lock(content).page.html(now() / 1000))
        }
        "/" | "/metrics" => (StatusCode::OK, TEXT, lock(content).metrics.concat()),
        _ => (
            StatusCode::NOT_FOUND,
            TEXT,
            "The page is at /, and the metrics are at /metrics\n".to_owned(),
        ),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().extend([
        (CONTENT_TYPE, HeaderValue::from_static(kind)),
        (CACHE_CONTROL, HeaderValue::from_static("no-store")),
    ]);
    response
}
