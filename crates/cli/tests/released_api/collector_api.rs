use collector::{
    Clock, Decoder, Event, Export, ExportError, ExportSettings, Format, InterfaceCounters, Millis,
    Record, Scale, SourceSettings, Summary, Tally, TallySettings, Target, card_ties, export, read,
};

use crate::*;

functions! {
    [] collector::clickhouse::Client::new => (server: collector::clickhouse::Server) -> Result<collector::clickhouse::Client, collector::clickhouse::Error>;
    [] collector::clickhouse::Server::new => (url: impl Into<String>) -> collector::clickhouse::Server;
    [] collector::clickhouse::Schema::set_column => (this: &mut collector::clickhouse::Schema, field: &str, column: &str) -> Result<(), collector::clickhouse::Error>;
    ['a] collector::clickhouse::Query::new => (folder: &'a formats::Folder, schema: collector::clickhouse::Schema, slot_seconds: u32) -> Result<collector::clickhouse::Query<'a>, collector::clickhouse::Error>;
    ['a] collector::clickhouse::Query::sql => (this: &collector::clickhouse::Query<'a>, times: &Range<pipeline::UnixTime>) -> String;
    ['a] collector::clickhouse::Query::extent => (this: &collector::clickhouse::Query<'a>, client: &collector::clickhouse::Client, times: &Range<pipeline::UnixTime>) -> Result<Option<Range<pipeline::UnixTime>>, collector::clickhouse::Error>;
    ['a] collector::clickhouse::Query::run => (this: &collector::clickhouse::Query<'a>, client: &collector::clickhouse::Client, times: &Range<pipeline::UnixTime>, tally: &mut Tally<'_>) -> Result<usize, collector::clickhouse::Error>;
    [] Summary::fates => (this: &Summary) -> [(&'static str, u64); 6];
    [] Summary::warnings => (this: &Summary) -> Vec<String>;
    ['a] Tally::new => (folder: &'a formats::Folder, settings: TallySettings) -> Tally<'a>;
    ['s, 'a] Tally::summary => (this: &'s Tally<'a>) -> &'s Summary;
    ['a] Tally::set_plan => (this: &mut Tally<'a>, plan: pipeline::SamplingRates) -> ();
    ['a] Tally::begin_at => (this: &mut Tally<'a>, slot: pipeline::UnixTime) -> ();
    ['a] Tally::take => (this: &mut Tally<'a>, event: Event) -> ();
    ['a] Tally::close_before => (this: &mut Tally<'a>, time: pipeline::UnixTime) -> Vec<pipeline::Observations>;
    ['a] Tally::close_old => (this: &mut Tally<'a>) -> Vec<pipeline::Observations>;
    ['a] Tally::close_next => (this: &mut Tally<'a>) -> Option<pipeline::Observations>;
    [] identity => (value: Millis) -> i64;
    [] card_ties => (folder: &formats::Folder) -> Vec<(topology::LinkId, topology::LinkId)>;
    [] export => (folder: &formats::Folder, plan: &pipeline::SamplingRates, target: Target, settings: &ExportSettings) -> Result<Export, ExportError>;
    [] read => (path: &Path, settings: &SourceSettings, sink: &mut dyn FnMut(Event) -> ControlFlow<()>) -> Result<(), formats::Error>;
    [] Decoder::new => () -> Decoder;
    [] Decoder::only => (exporters: impl IntoIterator<Item = IpAddr>) -> Decoder;
    [] Decoder::decode => (this: &mut Decoder, from: SocketAddr, received: Millis, bytes: &[u8], sink: &mut dyn FnMut(Event)) -> ();
    [] Decoder::release => (this: &mut Decoder, time: Millis, sink: &mut dyn FnMut(Event)) -> ();
    [] Decoder::finish => (this: &mut Decoder, sink: &mut dyn FnMut(Event)) -> ();
}

structs! {
    open collector::clickhouse::Server { url: String, user: Option<String>, password: Option<String>, timeout: Duration, retries: u32 }
    open collector::clickhouse::Schema { table: String, scale: Option<Scale> }
    open Summary { records: u64, used: u64, unmatched: u64, off_route: u64, late: u64, rate_unknown: u64, undecodable: u64, future: u64, local: u64, partly_late: u64, lost: f64, ignored_datagrams: u64, duplicate_datagrams: u64, counter_resets: u64, not_multiples: u64, whole_flow_sampling: bool }
    open TallySettings { slot_seconds: u32, fallback_rates: Vec<(Option<IpAddr>, f64)>, plan: Option<pipeline::SamplingRates>, max_age_seconds: u32, clock: Clock }
    open Record { exporter: Option<IpAddr>, span: Option<(Millis, Millis)>, exported: Option<Millis>, received: Option<Millis>, input: Option<u32>, output: Option<u32>, direction: Option<formats::Direction>, source: Option<IpAddr>, destination: Option<IpAddr>, packets: u64, bytes: Option<u64>, one_in: Option<f64>, scale: Option<Scale>, samples_flows: bool }
    open Export { text: String, devices: usize }
    open ExportSettings { exporter: Option<IpAddr>, collector: Option<SocketAddr> }
    open SourceSettings { format: Option<Format>, zone: Option<TimeZone>, scale: Option<Scale>, must_be_countable: bool, has_fallback_rate: bool, exporters: Vec<IpAddr>, csv: formats::ReadOptions }
}

enums! {
    open collector::clickhouse::Error {
        Request { 0: String },
        Refused { 0: String },
        Unavailable { attempts: u32, cause: String }
    }
    open Clock {
        Recorded {}, Live {}, Arrival {}
    }
    open Event {
        Record { 0: Record },
        Heard { exporter: IpAddr, exported: Millis, received: Millis, one_in: Option<f64> },
        Lost { exporter: IpAddr, domain: u32, span: (Millis, Millis), received: Millis, records: f64 },
        Unread { exporter: IpAddr, exported: Millis, received: Millis, sets: i32 },
        Duplicate {},
        Counters { exporter: IpAddr, received: Millis, counters: InterfaceCounters },
        Undecodable { 0: String },
        Ignored { 0: IpAddr }
    }
    closed Scale {
        Raw {}, Scaled {}
    }
    open Target {
        Ovs {}, Junos {}, IosXr {}
    }
    open Format {
        Pcap {}, Goflow2 {}, Pmacct {}, Nfdump {}
    }
}

traits! {
    collector::clickhouse::Client: [Send + Sync];
    collector::clickhouse::Server: [Send + Sync + Clone];
    collector::clickhouse::Schema: [Send + Sync + Clone + Debug + PartialEq + Default];
    collector::clickhouse::Error: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    collector::clickhouse::Query<'static>: [Send + Sync + Debug];
    Clock: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq];
    Summary: [Send + Sync + Clone + Debug + Default + PartialEq + Serialize + Display];
    Tally<'static>: [Send + Sync];
    TallySettings: [Send + Sync + Clone + Debug + PartialEq + Default];
    Event: [Send + Sync + Clone + Debug + PartialEq];
    InterfaceCounters: [Send + Sync + Clone + Copy + Debug + PartialEq];
    Record: [Send + Sync + Clone + Copy + Debug + Default + PartialEq];
    Scale: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Export: [Send + Sync + Clone + Debug + PartialEq];
    ExportError: [Send + Sync + Clone + Debug + PartialEq + std::error::Error + Display];
    ExportSettings: [Send + Sync + Clone + Debug + Default + PartialEq];
    Target: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Format: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    SourceSettings: [Send + Sync + Clone + Debug + Default];
    Decoder: [Send + Sync + Default];
}
