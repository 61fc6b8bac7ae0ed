//! The start of a connection, up to its first query.

use pgwire::api::{ClientInfo, PgWireConnectionState};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, NegotiateProtocolVersion, ParameterStatus, SecretKey,
};
use pgwire::messages::{
    PgWireBackendMessage as Reply, PgWireFrontendMessage as Message, ProtocolVersion,
};

use crate::wire::Wire;
use crate::{Backend, Failure, Settings};

/// What a client shows to cancel its query.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Key(i32, i32);

impl Key {
    pub fn random() -> Self {
        let bits = uuid::Uuid::new_v4().as_u128();
        Self((bits >> 97) as i32, bits as i32)
    }
}

pub(crate) enum Opening {
    Session(Settings),
    Cancel(Key),
}

pub(crate) async fn open(
    wire: &mut Wire,
    backend: &dyn Backend,
    needs_tls: bool,
) -> Result<Opening, Failure> {
    let startup = match wire.receive().await? {
        Some(Message::Startup(startup)) if startup.protocol_number_major == 3 => startup,
        Some(Message::CancelRequest(request)) => {
            let secret = request.secret_key.as_i32().unwrap_or_default();
            return Ok(Opening::Cancel(Key(request.pid, secret)));
        }
        _ => {
            return Err(Failure::protocol(
                "this port speaks version 3 of PostgreSQL's protocol",
            ));
        }
    };
    if needs_tls && !wire.0.is_secure() {
        return Err(Failure::new(
            "28000",
            "this port needs TLS. Connect with sslmode=require",
        ));
    }
    wire.0.set_protocol_version(ProtocolVersion::PROTOCOL3_0);
    wire.0
        .set_state(PgWireConnectionState::AuthenticationInProgress);
    let extensions = Vec::from_iter(
        startup
            .parameters
            .keys()
            .filter(|name| name.starts_with("_pq_."))
            .cloned(),
    );
    if startup.protocol_number_minor > 0 || !extensions.is_empty() {
        let offer = NegotiateProtocolVersion::new(ProtocolVersion::PROTOCOL3_0.into(), extensions);
        wire.send(Reply::NegotiateProtocolVersion(offer)).await?;
    }
    if backend.needs_password() {
        wire.send(Reply::Authentication(Authentication::CleartextPassword))
            .await?;
        wire.flush().await?;
        let password = match wire.receive().await? {
            Some(Message::PasswordMessageFamily(message)) => message.into_password().ok(),
            _ => None,
        };
        if !password.is_some_and(|given| backend.accepts(&given.password)) {
            return Err(Failure::new(
                "28P01",
                "password authentication failed. The password is one of the service's tokens",
            ));
        }
    }
    Ok(Opening::Session(Settings::new(&startup.parameters)))
}

pub(crate) async fn welcome(
    wire: &mut Wire,
    settings: &Settings,
    Key(process, secret): Key,
) -> Result<(), Failure> {
    wire.send(Reply::Authentication(Authentication::Ok)).await?;
    for (name, value) in settings.reported() {
        wire.send(Reply::ParameterStatus(ParameterStatus::new(
            name.into(),
            value.into(),
        )))
        .await?;
    }
    wire.send(Reply::BackendKeyData(BackendKeyData::new(
        process,
        SecretKey::I32(secret),
    )))
    .await?;
    wire.0.set_state(PgWireConnectionState::ReadyForQuery);
    Ok(())
}
