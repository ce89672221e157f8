//! How routers are reached, and with which secrets.

use std::fmt;
use std::time::Duration;

use snmp2::v3::{Auth, AuthProtocol, Cipher, KeyExtension, Security};

const PREFIX: &str = "FLOWASSAY_SNMP_";

/// The environment does not say how to log in. The message never holds a secret.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct AccessError(String);

#[derive(Clone)]
pub(super) enum Secret {
    Community(Vec<u8>),
    User(Box<Security>),
}

/// The secrets and the patience with which routers are asked. Its `Debug` form leaves the secrets out.
#[derive(Clone)]
#[non_exhaustive]
pub struct Access {
    /// The UDP port. Default 161.
    pub port: u16,
    /// How long to wait for each answer. Default 1 s.
    pub timeout: Duration,
    /// How often to ask again. Default 2.
    pub retries: u32,
    pub(super) secret: Secret,
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Access").field("port", &self.port).finish_non_exhaustive()
    }
}

impl Access {
    /// Reads the variables `FLOWASSAY_SNMP_COMMUNITY` for v2c, or for v3 `FLOWASSAY_SNMP_USER` with
    /// `_AUTH_PASSWORD`, `_AUTH`, `_PRIV_PASSWORD`, `_PRIV` and `_CONTEXT`, through `variable`.
    ///
    /// # Errors
    ///
    /// There must be a community or a user, and the protocols must be known ones.
    pub fn from_variables(variable: impl Fn(&str) -> Option<String>) -> Result<Self, AccessError> {
        let get =
            |name: &str| variable(&format!("{PREFIX}{name}")).filter(|value| !value.is_empty());
        let secret = match (get("USER"), get("COMMUNITY")) {
            (Some(user), _) => Secret::User(Box::new(security(&user, &get)?)),
            (None, Some(community)) => Secret::Community(community.into_bytes()),
            (None, None) => {
                return Err(AccessError(format!(
                    "set {PREFIX}COMMUNITY for SNMP v2c, or {PREFIX}USER, {PREFIX}AUTH_PASSWORD and {PREFIX}PRIV_PASSWORD for v3"
                )));
            }
        };
        Ok(Self { port: 161, timeout: Duration::from_secs(1), retries: 2, secret })
    }
}

/// The first choice is the default.
fn choose<T: Copy>(
    name: &str,
    given: Option<String>,
    choices: &[(&str, T)],
) -> Result<T, AccessError> {
    let plain = |text: &str| text.replace('-', "").to_ascii_uppercase();
    let found = choices
        .iter()
        .find(|choice| given.as_ref().is_none_or(|given| plain(given) == plain(choice.0)));
    let names: Vec<&str> = choices.iter().map(|choice| choice.0).collect();
    found
        .map(|choice| choice.1)
        .ok_or_else(|| AccessError(format!("{PREFIX}{name} must be one of {}", names.join(", "))))
}

fn security(user: &str, get: &dyn Fn(&str) -> Option<String>) -> Result<Security, AccessError> {
    use AuthProtocol::{Md5, Sha1, Sha224, Sha256, Sha384, Sha512};
    use Cipher::{Aes128, Aes192, Aes256, Des};
    use KeyExtension::{Blumenthal, Reeder};
    let hashes = [
        ("SHA-256", Sha256),
        ("SHA", Sha1),
        ("SHA-1", Sha1),
        ("SHA-224", Sha224),
        ("SHA-384", Sha384),
        ("SHA-512", Sha512),
        ("MD5", Md5),
    ];
    // Cisco lengthens a short key in its own way.
    let ciphers = [
        ("AES", (Aes128, Blumenthal)),
        ("AES-128", (Aes128, Blumenthal)),
        ("AES-192", (Aes192, Blumenthal)),
        ("AES-256", (Aes256, Blumenthal)),
        ("AES-192-C", (Aes192, Reeder)),
        ("AES-256-C", (Aes256, Reeder)),
        ("DES", (Des, Blumenthal)),
    ];
    let (hash, (cipher, extension)) =
        (choose("AUTH", get("AUTH"), &hashes)?, choose("PRIV", get("PRIV"), &ciphers)?);
    let password = get("AUTH_PASSWORD");
    let level = match (&password, get("PRIV_PASSWORD")) {
        (Some(_), Some(privacy)) => {
            Auth::AuthPriv { cipher, privacy_password: privacy.into_bytes() }
        }
        (Some(_), None) => Auth::AuthNoPriv,
        (None, _) => return Err(AccessError(format!("{PREFIX}USER needs {PREFIX}AUTH_PASSWORD"))),
    };
    Ok(Security::new(user.as_bytes(), password.unwrap_or_default().as_bytes())
        .with_auth_protocol(hash)
        .with_auth(level)
        .with_key_extension_method(extension)
        .with_context_name(&get("CONTEXT").unwrap_or_default()))
}
