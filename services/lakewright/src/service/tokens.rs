//! The service's tokens, and what each allows.

use subtle::ConstantTimeEq;

use crate::process::WrongCall;

/// What a request's token allows. Handlers find it as an `Extension`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Access {
    None,
    Read,
    Write,
}

/// Digests only, so that comparing takes the same time whatever the lengths.
pub struct Tokens {
    write: Option<blake3::Hash>,
    read: Option<blake3::Hash>,
}

impl Tokens {
    /// Tokens are never arguments, which other users of a machine can see.
    pub fn from_env() -> Result<Self, WrongCall> {
        let tokens = Self {
            write: token_from("LAKEWRIGHT_TOKEN")?,
            read: token_from("LAKEWRIGHT_READ_TOKEN")?,
        };
        if tokens.write.is_some() && tokens.write == tokens.read {
            let clash =
                "LAKEWRIGHT_READ_TOKEN must differ from LAKEWRIGHT_TOKEN, or readers could write";
            return Err(WrongCall(clash.to_owned()));
        }
        Ok(tokens)
    }

    pub fn are_required(&self) -> bool {
        self.write.is_some() || self.read.is_some()
    }

    pub fn access(&self, token: &str) -> Access {
        let given = blake3::hash(token.as_bytes());
        let is = |known: Option<blake3::Hash>| {
            known.is_some_and(|known| known.as_bytes().ct_eq(given.as_bytes()).into())
        };
        match (is(self.write), is(self.read)) {
            (true, _) => Access::Write,
            (_, true) => Access::Read,
            _ => Access::None,
        }
    }
}

fn token_from(variable: &str) -> Result<Option<blake3::Hash>, WrongCall> {
    let value = std::env::var_os(variable).unwrap_or_default();
    // A secret that was read from a file often ends in a line break.
    let token = value.as_encoded_bytes().trim_ascii();
    if !token.iter().all(u8::is_ascii_graphic) {
        return Err(WrongCall(format!(
            "{variable} must be ASCII without spaces, to fit in a header. `openssl rand -hex 32` makes one."
        )));
    }
    Ok((!token.is_empty()).then(|| blake3::hash(token)))
}
