//! Messages to and from one client.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::task::Poll;

use futures::future::poll_fn;
use futures::{SinkExt, StreamExt};
use pgwire::error::ErrorInfo;
use pgwire::messages::{PgWireBackendMessage as Reply, PgWireFrontendMessage as Message};
use pgwire::tokio::server::{MaybeTls, PgWireMessageServerCodec};
use tokio_util::codec::Framed;

use crate::Failure;

/// pgwire would buffer a gigabyte, even from a client that has not logged in.
const LONGEST_MESSAGE: usize = 1 << 20;

pub(crate) struct Wire(pub Framed<MaybeTls, PgWireMessageServerCodec<()>>);

impl Wire {
    /// None once the client has gone.
    pub async fn receive(&mut self) -> Result<Option<Message>, Failure> {
        poll_fn(|context| {
            // pgwire's decoders trust the counts and lengths within a message.
            match catch_unwind(AssertUnwindSafe(|| self.0.poll_next_unpin(context))) {
                Err(_) => Poll::Ready(Err(Failure::protocol("a message is malformed"))),
                Ok(Poll::Pending) if self.0.read_buffer().len() > LONGEST_MESSAGE => Poll::Ready(
                    Err(Failure::protocol("a message is over the limit of 1 MiB")),
                ),
                Ok(poll) => poll.map(|message| message.transpose().map_err(Failure::protocol)),
            }
        })
        .await
    }

    /// It goes out when the buffer is full, or at the next flush.
    pub async fn send(&mut self, reply: Reply) -> io::Result<()> {
        self.0.feed(reply).await
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        self.0.flush().await
    }

    /// `severity` is `WARNING`, `ERROR` or `FATAL`.
    pub async fn report(&mut self, severity: &str, failure: Failure) -> io::Result<()> {
        // The protocol ends each text with a NUL.
        let info = ErrorInfo::new(
            severity.into(),
            failure.code.into(),
            failure.message.replace('\0', ""),
        );
        let reply = match severity {
            "WARNING" => Reply::NoticeResponse(info.into()),
            _ => Reply::ErrorResponse(info.into()),
        };
        self.0.send(reply).await
    }
}
