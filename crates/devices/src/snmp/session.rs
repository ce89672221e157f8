//! Questions to one agent, with time-outs and retries.

use std::net::{IpAddr, SocketAddr};

use snmp2::{Oid, Pdu, SyncSession, Value};

use super::access::{Access, Secret};
use super::mib::Object;

/// Objects in one message. With more, an answer may not fit into one packet.
const BATCH: usize = 20;
/// Rows in one table, far above those of any router.
const MOST_ROWS: usize = 200_000;
const TOO_BIG: u32 = 1;

/// Why an agent gave no answer.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub(super) enum Silence {
    #[error("it does not answer; check the community or user, and that it allows this host")]
    NoAnswer,
    #[error("it refuses the user, a password or a protocol")]
    Refused,
    #[error("it answers with error {0}")]
    Status(u32),
    #[error("its answers make no sense")]
    Garbled,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Datum {
    Number(u64),
    Bytes(Vec<u8>),
    Absent,
}

impl Datum {
    fn new(value: Value) -> Self {
        match value {
            Value::Integer(number) => number.try_into().map_or(Self::Absent, Self::Number),
            Value::Counter32(number) | Value::Unsigned32(number) | Value::Timeticks(number) => {
                Self::Number(number.into())
            }
            Value::Counter64(number) => Self::Number(number),
            Value::OctetString(bytes) => Self::Bytes(bytes.to_vec()),
            Value::IpAddress(bytes) => Self::Bytes(bytes.to_vec()),
            Value::ObjectIdentifier(pointer) => {
                pointer.iter().and_then(Iterator::last).map_or(Self::Absent, Self::Number)
            }
            _ => Self::Absent,
        }
    }

    pub(super) fn number(&self) -> Option<u64> {
        if let Self::Number(number) = *self { Some(number) } else { None }
    }

    /// A router's text, made safe for one cell and for a terminal.
    pub(super) fn text(&self) -> String {
        let Self::Bytes(bytes) = self else { return String::new() };
        let text = String::from_utf8_lossy(&bytes[..bytes.len().min(255)]);
        text.split(|c: char| c.is_whitespace() || c.is_control())
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// Each object's numbers, with its value.
pub(super) type Rows = Vec<(Vec<u64>, Datum)>;

/// What the rest of this module needs of an agent.
pub(super) trait Agent {
    /// The values of objects, each at an index.
    fn get(&mut self, objects: &[(Object, u32)]) -> Result<Vec<Datum>, Silence>;
    /// A column of a table, by the rows' indices.
    fn walk(&mut self, column: Object) -> Result<Rows, Silence>;
}

pub(super) struct Session {
    address: SocketAddr,
    access: Access,
    open: Option<SyncSession>,
    batch: usize,
}

fn oid(numbers: &[u64]) -> Result<Oid<'static>, Silence> {
    Oid::from(numbers).map_err(|_| Silence::Garbled)
}

fn silence(error: &snmp2::Error) -> Silence {
    match error {
        snmp2::Error::Send | snmp2::Error::Receive => Silence::NoAnswer,
        snmp2::Error::AuthFailure(_) | snmp2::Error::Crypto(_) | snmp2::Error::AuthUpdated => {
            Silence::Refused
        }
        _ => Silence::Garbled,
    }
}

fn rows(answer: Result<Pdu, snmp2::Error>) -> Result<Rows, Silence> {
    let answer = answer.map_err(|error| silence(&error))?;
    if answer.error_status != 0 {
        return Err(Silence::Status(answer.error_status));
    }
    let known = answer.varbinds.take_while(|(_, value)| !matches!(value, Value::EndOfMibView));
    known
        .map(|(name, value)| {
            Ok((name.iter().ok_or(Silence::Garbled)?.collect(), Datum::new(value)))
        })
        .collect()
}

impl Session {
    pub(super) fn new(address: IpAddr, access: &Access) -> Self {
        Self {
            address: SocketAddr::new(address, access.port),
            access: access.clone(),
            open: None,
            batch: BATCH,
        }
    }

    fn connect(&self) -> Result<SyncSession, Silence> {
        let timeout = Some(self.access.timeout);
        let session = match &self.access.secret {
            Secret::Community(community) => {
                SyncSession::new_v2c(self.address, community, timeout, 1)
            }
            Secret::User(security) => {
                SyncSession::new_v3(self.address, timeout, 1, (**security).clone())
            }
        };
        let mut session = session.map_err(|_| Silence::NoAnswer)?;
        session.init().map_err(|error| silence(&error)).map(|()| session)
    }

    /// `question` is told how many objects it may ask for.
    fn ask(
        &mut self,
        question: impl Fn(&mut SyncSession, usize) -> Result<Rows, Silence>,
    ) -> Result<Rows, Silence> {
        let mut retries = self.access.retries;
        loop {
            // After a failure there is a new socket, so that a late answer is not taken for the next.
            let answer =
                self.open.take().map_or_else(|| self.connect(), Ok).and_then(|mut session| {
                    // A v3 agent may first set our clock, and must then be asked again.
                    let rows = match question(&mut session, self.batch) {
                        Err(Silence::Refused) => question(&mut session, self.batch),
                        other => other,
                    };
                    self.open = rows.is_ok().then_some(session);
                    rows
                });
            match answer {
                Err(Silence::Status(TOO_BIG)) if self.batch > 1 => self.batch /= 2,
                Err(_) if retries > 0 => retries -= 1,
                answer => return answer,
            }
        }
    }
}

impl Agent for Session {
    fn get(&mut self, objects: &[(Object, u32)]) -> Result<Vec<Datum>, Silence> {
        let names: Vec<Vec<u64>> = objects
            .iter()
            .map(|(object, index)| [object, &[u64::from(*index)][..]].concat())
            .collect();
        let oids = names.iter().map(|name| oid(name)).collect::<Result<Vec<_>, _>>()?;
        let mut data = Vec::new();
        while data.len() < names.len() {
            let (done, rest) = (data.len(), &oids[data.len()..]);
            let answer = self.ask(|session, batch| {
                rows(session.get_many(&rest.iter().take(batch).collect::<Vec<_>>()))
            })?;
            if answer.is_empty()
                || !answer.iter().map(|row| &row.0).eq(names[done..].iter().take(answer.len()))
            {
                return Err(Silence::Garbled);
            }
            data.extend(answer.into_iter().map(|row| row.1));
        }
        Ok(data)
    }

    fn walk(&mut self, column: Object) -> Result<Rows, Silence> {
        let (mut found, mut last) = (Vec::new(), column.to_vec());
        loop {
            let from = oid(&last)?;
            let answer =
                self.ask(|session, batch| rows(session.getbulk(&[&from], 0, batch as u32)))?;
            if answer.is_empty() {
                return Ok(found);
            }
            for (name, datum) in answer {
                let Some(index) = name.strip_prefix(column) else { return Ok(found) };
                if name <= last || found.len() >= MOST_ROWS {
                    return Err(Silence::Garbled);
                }
                found.push((index.to_vec(), datum));
                last = name;
            }
        }
    }
}
