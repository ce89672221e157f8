use formats::{
    AtomicFile, Checkpoint, CountersReader, CountersWriter, CountsReader, CountsWriter, DateOrder,
    Decimal, Direction, Error, ErrorKind, EstimatesWriter, Folder, Import, ImportSettings, Journal,
    Port, ReadOptions, format_time, import, internet2, parse_rate, parse_time, read_plan,
    read_state, write_plan, write_state,
};

use crate::*;

functions! {
    ['a] CountersReader::open => (path: &Path, topology: &'a topology::Topology, options: &ReadOptions) -> Result<CountersReader<'a>, Error>;
    ['a] CountersReader::shortest_step => (this: &CountersReader<'a>) -> Option<i64>;
    ['a] CountersReader::next_slot => (this: &mut CountersReader<'a>) -> Result<Option<pipeline::Observations>, Error>;
    ['a] CountersReader::error => (this: &CountersReader<'a>, message: impl Display) -> Error;
    ['a, W: Write] CountersWriter::new => (out: W, topology: &'a topology::Topology) -> io::Result<CountersWriter<'a, W>>;
    ['a, W: Write] CountersWriter::write => (this: &mut CountersWriter<'a, W>, observations: &pipeline::Observations) -> io::Result<()>;
    ['a] CountsReader::open => (path: &Path, network: &'a topology::Network, options: &ReadOptions) -> Result<CountsReader<'a>, Error>;
    ['a] CountsReader::has_bytes => (this: &CountsReader<'a>) -> bool;
    ['a] CountsReader::shortest_step => (this: &CountsReader<'a>) -> Option<i64>;
    ['a] CountsReader::next_slot => (this: &mut CountsReader<'a>) -> Result<Option<pipeline::Observations>, Error>;
    ['a] CountsReader::error => (this: &CountsReader<'a>, message: impl Display) -> Error;
    ['a, W: Write] CountsWriter::new => (out: W, network: &'a topology::Network, with_bytes: bool) -> io::Result<CountsWriter<'a, W>>;
    ['a, W: Write] CountsWriter::write => (this: &mut CountsWriter<'a, W>, observations: &pipeline::Observations) -> io::Result<()>;
    [] Error::invalid => (path: &Path, message: impl Display) -> Error;
    [] Error::read => (path: &Path, error: &io::Error) -> Error;
    [] Error::write => (path: &Path, error: &io::Error) -> Error;
    [] Error::at => (this: Error, line: u64) -> Error;
    ['a, W: Write] EstimatesWriter::new => (out: W, network: &'a topology::Network, with_bits: bool) -> io::Result<EstimatesWriter<'a, W>>;
    ['a, W: Write] EstimatesWriter::write => (this: &mut EstimatesWriter<'a, W>, slot: &pipeline::SlotEstimates) -> io::Result<()>;
    [] Folder::new => (network: topology::Network, traffic: Option<pipeline::Traffic>) -> Folder;
    [] Folder::read => (dir: &Path, options: &ReadOptions) -> Result<Folder, Error>;
    [] Folder::check => (dir: &Path, options: &ReadOptions) -> Result<Folder, Vec<Error>>;
    [] Folder::write_network => (this: &Folder, dir: &Path) -> Result<(), Error>;
    [] Import::conflict => (this: &Import, dir: &Path) -> Option<PathBuf>;
    [] Import::write => (this: &Import, dir: &Path) -> Result<(), Error>;
    [] import => (paths: &[PathBuf], settings: &ImportSettings) -> Result<Import, Error>;
    ['a] Journal::open => (path: &Path, state_path: &Path, network: &'a topology::Network, saved: Option<&Checkpoint>) -> Result<Journal<'a>, Error>;
    ['a] Journal::append => (this: &mut Journal<'a>, slots: &[pipeline::SlotEstimates], state: pipeline::State) -> Result<(), Error>;
    [] AtomicFile::create => (path: &Path) -> Result<AtomicFile, Error>;
    [] AtomicFile::write_with => (path: &Path, content: impl FnOnce(&mut AtomicFile) -> io::Result<()>) -> Result<(), Error>;
    [] AtomicFile::commit => (this: AtomicFile) -> Result<(), Error>;
    [] read_plan => (path: &Path, network: &topology::Network, options: &ReadOptions) -> Result<pipeline::SamplingRates, Error>;
    [] write_plan => (out: impl Write, network: &topology::Network, rates: &pipeline::SamplingRates) -> io::Result<()>;
    [] Checkpoint::new => (estimator: pipeline::State) -> Checkpoint;
    [] read_state => (path: &Path) -> Result<Option<Checkpoint>, Error>;
    [] write_state => (path: &Path, checkpoint: &Checkpoint) -> Result<(), Error>;
    [] internet2 => () -> Result<Folder, Error>;
    [] format_time => (time: pipeline::UnixTime) -> String;
    [] parse_rate => (text: &str) -> Option<measurement::Rate>;
    [] parse_time => (text: &str) -> Option<pipeline::UnixTime>;
}

structs! {
    open Error { kind: ErrorKind, path: PathBuf, line: Option<u64>, column: Option<String>, message: String }
    open Folder { network: topology::Network, traffic: Option<pipeline::Traffic>, rules: pipeline::LinkRules, ports: Vec<Port>, prefixes: Vec<(IpNet, topology::NodeId)>, warnings: Vec<String> }
    open Port { link: topology::LinkId, exporter: Option<IpAddr>, ifindexes: Vec<u32>, direction: Direction, interfaces: Vec<String>, card: Option<String> }
    open Import { folder: Folder, assumptions: Vec<String>, slot_seconds: Option<u32> }
    open ImportSettings { packet_size: f64, start: Option<pipeline::UnixTime>, slot_seconds: Option<u32>, synthesize: Option<usize>, seed: u64, edge_links: bool }
    open Checkpoint { estimator: pipeline::State }
    open ReadOptions { decimal: Option<Decimal>, date_order: Option<DateOrder> }
}

enums! {
    open ErrorKind {
        Read {},
        Write { 0: io::ErrorKind },
        Invalid {},
        Ambiguous {},
        TooLarge {}
    }
    closed Direction {
        In {}, Out {}
    }
    open DateOrder {
        DayFirst {}, MonthFirst {}
    }
    open Decimal {
        Point {}, Comma {}
    }
}

traits! {
    CountersReader<'static>: [Sized];
    CountersWriter<'static, Vec<u8>>: [Send + Sync];
    CountsReader<'static>: [Sized];
    CountsWriter<'static, Vec<u8>>: [Send + Sync];
    Error: [Send + Sync + Clone + Debug + PartialEq + Display + std::error::Error];
    ErrorKind: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    EstimatesWriter<'static, Vec<u8>>: [Send + Sync];
    Direction: [Send + Sync + Clone + Copy + Debug + Default + PartialEq + Eq + Hash];
    Folder: [Send + Sync + Clone + Debug + PartialEq];
    Port: [Send + Sync + Clone + Debug + PartialEq];
    Import: [Send + Sync + Clone + Debug + PartialEq];
    ImportSettings: [Send + Sync + Clone + Debug + PartialEq + Default];
    Journal<'static>: [Send + Sync + Debug];
    AtomicFile: [Send + Sync + Debug + Write];
    Checkpoint: [Send + Sync + Clone + Debug + PartialEq + Serialize + DeserializeOwned];
    DateOrder: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    Decimal: [Send + Sync + Clone + Copy + Debug + PartialEq + Eq];
    ReadOptions: [Send + Sync + Clone + Debug + Default + PartialEq];
}
