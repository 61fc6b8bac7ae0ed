//! Mends the keys in a bucket's listings before object_store reads them, since one that it cannot parse fails the whole listing.

use async_trait::async_trait;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};

/// What a folder's listing has too, in a name that no object can have. Reading that file then fails, and is reported.
const UNSPEAKABLE: &str = "\u{fffd}";
/// Consoles stand in for a folder with a key that ends in `/`. Under this name it is a hidden file.
const MARKER: &str = ".folder";

#[derive(Debug)]
pub(super) struct Connector;

#[derive(Debug)]
struct Client(HttpClient);

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Client(
            ReqwestConnector::default().connect(options)?,
        )))
    }
}

#[async_trait]
impl HttpService for Client {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let query = request.uri().query().unwrap_or_default();
        let is_listing = query
            .split('&')
            .any(|pair| ["list-type=2", "comp=list"].contains(&pair));
        let response = self.0.execute(request).await?;
        if !is_listing || !response.status().is_success() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let xml = mend_listing(&String::from_utf8_lossy(&body.bytes().await?));
        Ok(HttpResponse::from_parts(head, xml.into()))
    }
}

/// XML escapes `<` in text, so each one starts a tag.
fn mend_listing(xml: &str) -> String {
    let mut is_of_blob = false;
    let mend = |part: &str| match part.split_once('>') {
        // Both have a `Name`.
        Some((tag @ ("Blob" | "BlobPrefix"), _)) => {
            is_of_blob = tag == "Blob";
            part.to_owned()
        }
        Some((tag @ ("Key" | "Prefix" | "Name" | "Name Encoded=\"true\""), path)) => {
            let is_marker = path.ends_with('/') && (tag == "Key" || is_of_blob);
            format!(
                "{tag}>{}{}",
                mend_path(path),
                if is_marker { MARKER } else { "" }
            )
        }
        // Azure quotes it everywhere else, and a file must have the same one however it was found.
        Some(("Etag", tag)) if !tag.starts_with(['"', '&']) => format!("Etag>\"{tag}\""),
        _ => part.to_owned(),
    };
    Vec::from_iter(xml.split('<').map(mend)).join("<")
}

fn mend_path(escaped: &str) -> String {
    let mut path = String::new();
    for part in escaped.split_inclusive('/') {
        let name = part.trim_end_matches('/');
        match name {
            "" | "." | ".." => path.push_str(UNSPEAKABLE),
            _ => path.push_str(&without_controls(name)),
        }
        path.push_str(&part[name.len()..]);
    }
    path
}

fn without_controls(escaped: &str) -> String {
    let after_control = |reference: &str| {
        let (number, rest) = reference.split_once(';')?;
        let code = match number.strip_prefix('x') {
            Some(hex) => u8::from_str_radix(hex, 16),
            None => number.parse(),
        };
        code.ok()?
            .is_ascii_control()
            .then(|| format!("{UNSPEAKABLE}{rest}"))
    };
    let mut parts = escaped.split("&#");
    let mut name = parts.next().unwrap_or_default().to_owned();
    name.extend(parts.map(|part| after_control(part).unwrap_or_else(|| format!("&#{part}"))));
    name.replace(|sign: char| sign.is_ascii_control(), UNSPEAKABLE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn azures_listings_are_mended_too() {
        let listing = |blob: &str, tag: &str| {
            format!(
                "<Blob><Name>{blob}</Name><Etag>{tag}</Etag></Blob><BlobPrefix><Name>t/sub/</Name></BlobPrefix>"
            )
        };
        assert_eq!(
            mend_listing(&listing("t/new/", "0x1")),
            listing("t/new/.folder", "\"0x1\"")
        );
    }

    #[test]
    fn only_what_no_path_can_hold_is_changed() {
        for (key, mended) in [
            (
                "t/a &amp; b&#39;s &#233;.csv",
                "t/a &amp; b&#39;s &#233;.csv",
            ),
            ("t/&amp;#9;.csv", "t/&amp;#9;.csv"),
            ("t//a.csv", "t/?/a.csv"),
            ("/t/../a.csv", "?/t/?/a.csv"),
            ("t/Icon&#xD;", "t/Icon?"),
            ("t/a\tb&#9;c", "t/a?b?c"),
            ("t/sub/", "t/sub/.folder"),
            ("t//", "t/?/.folder"),
        ] {
            let listing =
                |key: &str| format!("<Contents>\n<Key>{key}</Key><Size>1</Size></Contents>");
            assert_eq!(
                mend_listing(&listing(key)),
                listing(&mended.replace('?', UNSPEAKABLE))
            );
        }
    }
}
