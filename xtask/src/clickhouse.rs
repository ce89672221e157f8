//! A ClickHouse server on loopback, whose `flows` table is distributed over two shards.

use std::path::Path;

use anyhow::{Result, ensure};

use crate::process::{Server, command, free_port, write};

pub const COLUMNS: &str = "TimeReceived DateTime, ExporterAddress FixedString(16), InIfName String, OutIfName String, \
    SrcAddr FixedString(16), DstAddr FixedString(16), Packets UInt64, Bytes UInt64, SamplingRate UInt64";

pub struct ClickHouse {
    _server: Server,
    pub url: String,
}

/// Runs a statement over HTTP.
pub fn execute(url: &str, sql: &str) -> Result<String> {
    let agent: ureq::Agent =
        ureq::Agent::config_builder().http_status_as_error(false).proxy(None).build().into();
    let mut response = agent.post(url).send(sql)?;
    let text = response.body_mut().read_to_string()?;
    ensure!(response.status().is_success(), "{text}");
    Ok(text)
}

impl ClickHouse {
    /// Besides the default user there is `reader`, who is read-only and has the password `secret`.
    pub fn start(dir: &Path) -> Result<Self> {
        let (http, tcp, path) = (free_port()?, free_port()?, dir.display());
        let shard = |name| {
            format!(
                "<shard><replica><default_database>{name}</default_database><host>127.0.0.1</host><port>{tcp}</port></replica></shard>"
            )
        };
        let user = |name, password, profile| {
            format!(
                "<{name}><password>{password}</password><networks><ip>127.0.0.1</ip></networks><profile>{profile}</profile><quota>default</quota></{name}>"
            )
        };
        let config = format!(
            "<yandex><logger><level>warning</level><console>1</console></logger><listen_host>127.0.0.1</listen_host>\
             <http_port>{http}</http_port><tcp_port>{tcp}</tcp_port><path>{path}/data/</path><mark_cache_size>100000000</mark_cache_size>\
             <remote_servers><two>{}{}</two></remote_servers><users>{}{}</users>\
             <profiles><default/><reader><readonly>1</readonly></reader></profiles><quotas><default/></quotas></yandex>",
            shard("shard0"),
            shard("shard1"),
            user("default", "", "default"),
            user("reader", "secret", "reader"),
        );
        write(dir, "server.xml", config)?;
        let server =
            Server::start(&mut command(dir, "clickhouse-server --config-file=server.xml")?)?;
        let url = format!("http://127.0.0.1:{http}");
        server.wait_for("ClickHouse", || execute(&url, "SELECT 1").ok())?;
        for shard in ["shard0", "shard1"] {
            execute(&url, &format!("CREATE DATABASE {shard}"))?;
            execute(
                &url,
                &format!(
                    "CREATE TABLE {shard}.flows ({COLUMNS}) ENGINE = MergeTree() ORDER BY TimeReceived"
                ),
            )?;
        }
        execute(
            &url,
            &format!("CREATE TABLE flows ({COLUMNS}) ENGINE = Distributed(two, '', flows)"),
        )?;
        Ok(Self { _server: server, url })
    }
}
