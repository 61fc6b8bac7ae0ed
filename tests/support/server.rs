//! A running service, and a plain HTTP client for it.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tempfile::NamedTempFile;
use ureq::http::{HeaderMap, Request};

use super::{PATIENCE, wait_for};

/// Killed when dropped. If the test failed, its log is printed.
pub struct Server {
    /// Such as `http://127.0.0.1:41234`.
    pub url: String,
    /// Sent as the bearer token by `get`, `post` and `put`, but not by `request`.
    pub token: Option<String>,
    child: Child,
    /// The lines of standard output after the first address.
    printed: Arc<Mutex<Vec<String>>>,
    log: NamedTempFile,
    agent: ureq::Agent,
}

impl Server {
    /// Starts a command that prints `Listening on URL`, such as `serve` or `demo`.
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        command.stdin(Stdio::null()).stdout(Stdio::piped());
        let child = command.stderr(log.reopen().unwrap()).spawn().unwrap();
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        let mut server = Self {
            url: String::new(),
            token: None,
            child,
            printed: Arc::default(),
            log,
            agent: config.build().into(),
        };

        let stdout = BufReader::new(server.child.stdout.take().unwrap());
        let mut lines = stdout.lines().map_while(Result::ok);
        server.url = lines
            .find_map(|line| line.strip_prefix("Listening on ").map(str::to_owned))
            .expect("the service ended before it listened");
        let printed = server.printed.clone();
        std::thread::spawn(move || lines.for_each(|line| printed.lock().unwrap().push(line)));
        server
    }

    /// Such as `postgresql://127.0.0.1:41235/lake`.
    pub fn sql_url(&self) -> String {
        let url = |line: &String| line.strip_prefix("Serving SQL on ").map(str::to_owned);
        wait_for("the SQL port's address", || {
            self.printed.lock().unwrap().iter().find_map(url)
        })
    }

    /// Host and port, for a test that needs a raw socket.
    pub fn address(&self) -> &str {
        self.url.trim_start_matches("http://")
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Standard error so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into_owned()
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Response {
        self.authorised("GET", path, "", b"")
    }

    /// `Value::Null` sends no body.
    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Response {
        match body {
            Value::Null => self.authorised("POST", path, "", b""),
            _ => self.authorised(
                "POST",
                path,
                "application/json",
                body.to_string().as_bytes(),
            ),
        }
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: impl AsRef<[u8]>) -> Response {
        self.authorised("PUT", path, "", body.as_ref())
    }

    /// Sends these headers and no others.
    #[track_caller]
    pub fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Response {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("{}{path}", self.url));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let answer = match method {
            "POST" | "PUT" | "PATCH" => self.agent.run(request.body(body).unwrap()),
            _ => self.agent.run(request.body(()).unwrap()),
        };
        let (head, mut body) = answer.unwrap().into_parts();
        Response {
            status: head.status.as_u16(),
            headers: head.headers,
            body: body
                .with_config()
                .lossy_utf8(true)
                .read_to_string()
                .unwrap(),
        }
    }

    #[track_caller]
    fn authorised(&self, method: &str, path: &str, content_type: &str, body: &[u8]) -> Response {
        let bearer = self.token.as_ref().map(|token| format!("Bearer {token}"));
        let mut headers = vec![
            ("authorization", bearer.as_deref().unwrap_or_default()),
            ("content-type", content_type),
        ];
        headers.retain(|(_, value)| !value.is_empty());
        self.request(method, path, &headers, body)
    }

    /// The finished run of `POST /ingest?wait=true`.
    #[track_caller]
    pub fn ingest(&self) -> Value {
        self.post("/ingest?wait=true", Value::Null)
            .expect_status(200)
            .json()
    }

    /// The run with this id, once it is neither queued nor running.
    #[track_caller]
    pub fn finished_run(&self, id: &Value) -> Value {
        let path = format!("/runs/{}", id.as_str().unwrap());
        wait_for("the run to finish", || {
            let run = self.get(&path).expect_status(200).json();
            (run["status"] != "queued" && run["status"] != "running").then_some(run)
        })
    }

    /// Ends it as a crash would.
    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        self.child.wait().unwrap();
    }

    /// Sends a signal by name, such as `TERM` or `STOP`.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    /// Asks it to shut down, and waits until it has.
    #[track_caller]
    pub fn stop(&mut self) -> ExitStatus {
        self.signal("TERM");
        wait_for("the service to stop", || self.child.try_wait().unwrap())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("Log of {}:\n{}", self.url, self.log());
        }
    }
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
}

impl Response {
    #[track_caller]
    pub fn expect_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.body);
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        match serde_json::from_str(&self.body) {
            Ok(value) => value,
            Err(error) => panic!("{error}: {} {}", self.status, self.body),
        }
    }
}
