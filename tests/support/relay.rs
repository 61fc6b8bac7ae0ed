//! A loopback port in front of a real server, for the faults that the server itself cannot be made to have.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

const UNAVAILABLE: &[u8] =
    b"HTTP/1.1 503 Slow Down\r\nContent-Length: 0\r\nConnection: close\r\n\r\n";

pub struct Relay {
    address: SocketAddr,
    faults: Arc<Mutex<Faults>>,
}

#[derive(Clone, Default)]
struct Faults {
    /// From the next request on.
    refuse_for: Option<Duration>,
    refuse_until: Option<Instant>,
    /// Counts the failovers. A connection from before the last one is silent.
    era: usize,
    swap: Option<(&'static str, &'static str)>,
}

impl Relay {
    /// For the server of this URL. Also gives the URL that leads through the relay.
    pub fn before(url: &str) -> (Self, String) {
        let mut url = url::Url::parse(url).unwrap();
        let server = ("127.0.0.1", url.port().unwrap());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self {
            address: listener.local_addr().unwrap(),
            faults: Arc::default(),
        };
        let faults = relay.faults.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (server, era) = (
                    TcpStream::connect(server).unwrap(),
                    faults.lock().unwrap().era,
                );
                for (from, to, is_request) in [(&client, &server, true), (&server, &client, false)]
                {
                    let (from, to, faults) = (
                        from.try_clone().unwrap(),
                        to.try_clone().unwrap(),
                        faults.clone(),
                    );
                    to.set_nodelay(true).unwrap();
                    std::thread::spawn(move || pass_on(from, to, is_request, era, &faults));
                }
            }
        });
        url.set_port(Some(relay.address.port())).unwrap();
        (relay, url.as_str().trim_end_matches('/').to_owned())
    }

    /// Answers HTTP requests with 503 for this long, counted from the next one.
    pub fn refuse_for(&self, time: Duration) {
        self.faults.lock().unwrap().refuse_for = Some(time);
    }

    /// The server forgets every open connection, and tells no client.
    pub fn fail_over(&self) {
        self.faults.lock().unwrap().era += 1;
    }

    /// In answers. The two must be of one length.
    pub fn swap(&self, text: &'static str, other: &'static str) {
        self.faults.lock().unwrap().swap = Some((text, other));
    }
}

fn pass_on(
    mut from: TcpStream,
    mut to: TcpStream,
    is_request: bool,
    era: usize,
    faults: &Mutex<Faults>,
) {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer).unwrap_or(0);
        let bytes = &mut buffer[..length];
        let now = {
            let mut faults = faults.lock().unwrap();
            if let Some(time) = faults.refuse_for.take_if(|_| is_request && length > 0) {
                faults.refuse_until = Some(Instant::now() + time);
            }
            faults.clone()
        };
        if now.era != era {
            let server = if is_request { &to } else { &from };
            let _ = server.shutdown(Shutdown::Both);
            return std::mem::forget((from, to));
        }
        if is_request && now.refuse_until.is_some_and(|end| Instant::now() < end) {
            let _ = from.write_all(UNAVAILABLE);
            break;
        }
        if let Some((text, other)) = now.swap.filter(|_| !is_request)
            && let Some(at) = bytes
                .windows(text.len())
                .position(|found| found == text.as_bytes())
        {
            bytes[at..][..text.len()].copy_from_slice(other.as_bytes());
        }
        if length == 0 || to.write_all(bytes).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}
