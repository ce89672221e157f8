//! ClickHouse's HTTP interface, with time-outs and bounded retries.

use std::io::{BufReader, Read};
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use ureq::Agent;
use ureq::http::Uri;

use super::Error;

/// The server's default limit on the size of a query.
const QUERY_BYTES: usize = 262_144;
const ANSWER_BYTES: u64 = 4 << 30;
const FIRST_PAUSE: Duration = Duration::from_millis(500);

/// How to reach a server. It has no `Debug`, so that the password cannot be printed.
#[derive(Clone)]
#[non_exhaustive]
pub struct Server {
    /// The HTTP interface, such as `http://localhost:8123`.
    pub url: String,
    /// Default: the server's default user.
    pub user: Option<String>,
    /// Default: none.
    pub password: Option<String>,
    /// For each attempt. Default 60 s.
    pub timeout: Duration,
    /// Attempts after the first. Default 2.
    pub retries: u32,
}

impl Server {
    /// A server with the default settings.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            user: None,
            password: None,
            timeout: Duration::from_secs(60),
            retries: 2,
        }
    }
}

/// A connection to a server.
pub struct Client {
    server: Server,
    agent: Agent,
}

/// An error can come after status 200, so only a whole document with its count of rows is believed.
#[derive(Deserialize)]
struct Answer<T> {
    #[serde(default)]
    meta: Vec<Column>,
    data: Vec<T>,
    rows: usize,
    exception: Option<String>,
}

#[derive(Deserialize)]
struct Column {
    name: String,
}

/// Keeps the end of what passes through, where a late error is.
struct Tail<R>(R, Vec<u8>);

impl<R: Read> Read for Tail<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.extend_from_slice(&buffer[..count]);
        self.1.drain(..self.1.len().saturating_sub(1 << 16));
        Ok(count)
    }
}

impl Client {
    /// Checks the URL. Nothing is sent yet.
    pub fn new(server: Server) -> Result<Self, Error> {
        // The URL is never repeated in a message, as it may hold a password.
        let refuse = |reason: &str| Err(Error::Request(reason.to_owned()));
        if server.url.contains('@') || server.url.to_lowercase().contains("password") {
            return refuse(
                "keep the user and password out of the URL; set CLICKHOUSE_USER and CLICKHOUSE_PASSWORD",
            );
        }
        match server.url.parse::<Uri>().ok().as_ref().and_then(Uri::scheme_str) {
            Some("https") if !cfg!(feature = "tls") => {
                return refuse("this build has no HTTPS; install flowassay with --features tls");
            }
            Some("http" | "https") => {}
            _ => return refuse("the ClickHouse URL must look like http://localhost:8123"),
        }
        // A redirect or a proxy would take the password elsewhere.
        let config = Agent::config_builder()
            .timeout_global(Some(server.timeout))
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None);
        Ok(Self { agent: config.build().into(), server })
    }

    pub(super) fn rows<T: DeserializeOwned>(&self, sql: &str) -> Result<Vec<T>, Error> {
        Ok(self.answer(sql)?.data)
    }

    /// The names of the columns that a query gives.
    pub(super) fn columns(&self, sql: &str) -> Result<Vec<String>, Error> {
        Ok(self
            .answer::<serde::de::IgnoredAny>(sql)?
            .meta
            .into_iter()
            .map(|column| column.name)
            .collect())
    }

    fn answer<T: DeserializeOwned>(&self, sql: &str) -> Result<Answer<T>, Error> {
        let mut attempts = 0;
        loop {
            attempts += 1;
            match self.attempt(sql) {
                Err(Error::Unavailable { cause, .. }) if attempts > self.server.retries => {
                    return Err(Error::Unavailable { attempts, cause });
                }
                Err(Error::Unavailable { .. }) => {
                    std::thread::sleep(FIRST_PAUSE * (1 << (attempts - 1).min(6)))
                }
                result => return result,
            }
        }
    }

    fn attempt<T: DeserializeOwned>(&self, sql: &str) -> Result<Answer<T>, Error> {
        let unavailable =
            |cause: &str| Error::Unavailable { attempts: 1, cause: self.printable(cause) };
        let mut request = self.agent.post(&self.server.url);
        if sql.len() >= QUERY_BYTES {
            request = request.query("max_query_size", (8 * sql.len()).to_string());
        }
        if self.server.user.is_some() || self.server.password.is_some() {
            request = request
                .header("X-ClickHouse-User", self.server.user.as_deref().unwrap_or("default"));
            request = request
                .header("X-ClickHouse-Key", self.server.password.as_deref().unwrap_or_default());
        }
        let response = request.send(sql).map_err(|error| unavailable(&error.to_string()))?;
        let status = response.status();
        let mut body = Tail(response.into_body().into_reader().take(ANSWER_BYTES), Vec::new());
        let fault = match serde_json::from_reader::<_, Answer<T>>(BufReader::with_capacity(
            1 << 16,
            &mut body,
        )) {
            Ok(answer)
                if status.is_success()
                    && answer.exception.is_none()
                    && answer.rows == answer.data.len() =>
            {
                return Ok(answer);
            }
            Ok(_) => "the answer is incomplete".to_owned(),
            Err(_) if body.1.is_empty() => "the answer is empty".to_owned(),
            Err(error) => format!("the answer is cut short or malformed: {error}"),
        };
        _ = std::io::copy(&mut (&mut body).take(1 << 15), &mut std::io::sink());
        let tail = String::from_utf8_lossy(&body.1);
        let cause = tail
            .find("Code: ")
            .map_or_else(|| format!("HTTP {status}; {fault}"), |start| tail[start..].to_owned());
        let is_final = status.is_redirection()
            || (status.is_client_error() && !matches!(status.as_u16(), 408 | 429));
        Err(if is_final { Error::Refused(self.printable(&cause)) } else { unavailable(&cause) })
    }

    /// A server's words without the password, control characters or excess length.
    fn printable(&self, text: &str) -> String {
        let hidden = self
            .server
            .password
            .iter()
            .filter(|password| !password.is_empty())
            .fold(text.to_owned(), |text, password| text.replace(password, "…"));
        hidden
            .chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(400)
            .collect::<String>()
            .trim()
            .to_owned()
    }
}
