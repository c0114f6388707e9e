//! Tests a warehouse on SeaweedFS, a real S3 server, which each test starts on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crate::changes::count_at_once;
use crate::harness::{Background, Sandbox, eventually, free_ports, tool};
use crate::members::Cluster;
use crate::storage::{STORE, append_at_once};

const KEYS: [(&str, &str); 2] =
    [("AWS_ACCESS_KEY_ID", "tester"), ("AWS_SECRET_ACCESS_KEY", "made up")];

struct Server {
    _process: Background,
    port: u16,
    _folder: Sandbox,
}

impl Server {
    fn start() -> Option<Self> {
        let (weed, folder, ports) = (tool("weed")?, Sandbox::new(), free_ports::<8>());
        let mut command = folder.program(&weed);
        command.args(["server", "-s3", "-dir=.", "-ip=127.0.0.1", "-master.telemetry=false"]);
        command.args(["-s3.port.iceberg=0", "-master.raftHashicorp", "-master.electionTimeout=1s"]);
        command.args(["-master.volumeSizeLimitMB=100", "-volume.max=30", "-volume.minFreeSpace=0"]);
        command.args(["filer", "s3"].map(|part| format!("-{part}.localSocket={part}.sock")));
        for (part, ports) in ["s3", "filer", "master", "volume"].into_iter().zip(ports.chunks(2)) {
            command.args([
                format!("-{part}.port={}", ports[0]),
                format!("-{part}.port.grpc={}", ports[1]),
            ]);
        }
        let process =
            command.envs(KEYS).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let server = Self { _process: Background(process), port: ports[0], _folder: folder };
        // SeaweedFS keeps a bucket as a folder of its filer, so this creates the folder.
        eventually(|| {
            let (mut answer, filer) = (String::new(), TcpStream::connect(("127.0.0.1", ports[2])));
            let request = "POST /buckets/curves/ HTTP/1.0\r\nContent-Length: 0\r\n\r\n";
            filer
                .and_then(|mut it| {
                    it.write_all(request.as_bytes()).and_then(|()| it.read_to_string(&mut answer))
                })
                .ok();
            answer.contains(" 201 ")
        });
        eventually(|| {
            client(server.port, "ready")
                .command(&["-c", "CREATE OR REPLACE VIEW v AS SELECT 1 AS x"])
                .status()
                .unwrap()
                .success()
        });
        Some(server)
    }
}

fn client(port: u16, folder: &str) -> Sandbox {
    let (endpoint, warehouse) =
        (format!("http://127.0.0.1:{port}"), format!("s3://curves/{folder}"));
    let more = [
        ("AWS_ENDPOINT_URL", &*endpoint),
        ("AWS_ALLOW_HTTP", "true"),
        ("MORDELL_WAREHOUSE", &warehouse),
    ];
    Sandbox::new().with_variables(KEYS.into_iter().chain(more))
}

/// Starts a proxy for a port, and returns its own port and a flag that says whether it has injected
/// its fault. The first request that begins with `fatal` gets no response. With `for_good`, that
/// request is also truncated, and the proxy then shuts down.
fn proxy(port: u16, fatal: &'static str, for_good: bool) -> (u16, Arc<AtomicBool>) {
    let (listener, has_struck) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<AtomicBool>::default());
    let (own_port, struck) = (listener.local_addr().unwrap().port(), Arc::clone(&has_struck));
    let pass = move |mut client: TcpStream, struck: Arc<AtomicBool>| {
        let (mut server, mut buffer) = (TcpStream::connect(("127.0.0.1", port))?, vec![0; 1 << 16]);
        let (mut answers, mut asker) = (server.try_clone()?, client.try_clone()?);
        let is_mute = Arc::<AtomicBool>::default();
        let muted = Arc::clone(&is_mute);
        std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while let Ok(length @ 1..) = answers.read(&mut buffer)
                && !muted.load(SeqCst)
                && asker.write_all(&buffer[..length]).is_ok()
            {}
            asker.shutdown(Shutdown::Both)
        });
        while let length @ 1.. = client.read(&mut buffer)? {
            is_mute.fetch_or(
                buffer.starts_with(fatal.as_bytes()) && !struck.swap(true, SeqCst),
                SeqCst,
            );
            if for_good && struck.load(SeqCst) {
                server.write_all(&buffer[..length / 2])?;
                break;
            }
            server.write_all(&buffer[..length])?;
        }
        server.shutdown(Shutdown::Both)
    };
    std::thread::spawn(move || {
        for client in
            listener.incoming().flatten().take_while(|_| !(for_good && struck.load(SeqCst)))
        {
            let struck = Arc::clone(&struck);
            std::thread::spawn(move || pass(client, struck));
        }
    });
    (own_port, has_struck)
}

#[test]
fn everything_works_in_a_bucket() {
    let Some(server) = Server::start() else { return };
    append_at_once(&client(server.port, "appends"));
    count_at_once(&client(server.port, "updates"));

    let sandbox = client(server.port, "a b/c");
    sandbox.rows(STORE);
    sandbox.rows(
        "CREATE MATERIALIZED VIEW stored AS SELECT * FROM v;
         CREATE JOB j SCHEDULE '@daily' AS REFRESH MATERIALIZED VIEW stored;
         INSERT INTO t VALUES (99, 1); DROP TABLE summary",
    );
    sandbox.run(&["jobs", "run", "j"]);
    sandbox.rows("CREATE JOB tidy SCHEDULE '@daily' AS VACUUM; VACUUM");
    assert_eq!(sandbox.rows("SELECT * FROM stored ORDER BY x"), ["0 0", "99 1", "99 1"]);
    assert!(
        sandbox.rows("SELECT path FROM system.files")[0].starts_with("s3://curves/a b/c/tables/")
    );
    let undone =
        "TRUNCATE t; RESTORE t TO VERSION (SELECT max(version) - 1 FROM system.commits); VACUUM";
    assert_eq!(sandbox.rows(&format!("{undone}; SELECT sum(x) FROM t")), ["5049"]);
    assert!(!sandbox.path("warehouse").exists());

    sandbox.fails(&["--warehouse", "s3://nowhere/w", "-c", "SELECT * FROM t"], "NoSuchBucket");
    let stranger =
        client(server.port, "a b/c").with_variables([("AWS_SECRET_ACCESS_KEY", "wrong")]);
    stranger.fails(&["-c", "SELECT * FROM t"], "403");

    // The commit succeeds but its response is lost, so the retry is told that the manifest exists.
    let (port, has_struck) = proxy(server.port, "PUT /curves/appends/manifests/", false);
    client(port, "appends").rows("INSERT INTO t VALUES (40)");
    assert!(has_struck.load(SeqCst));

    let insert = ["-c", "INSERT INTO t SELECT * FROM generate_series(1, 100000)"];
    for (fatal, expected) in [
        ("PUT /curves/appends/tables/", "refused"),
        ("PUT /curves/appends/manifests/", "may or may not have landed"),
    ] {
        client(proxy(server.port, fatal, true).0, "appends").fails(&insert, expected);
    }
    let direct = client(server.port, "appends");
    assert_eq!(direct.rows("VACUUM; SELECT count(*), sum(x) FROM t"), ["41 820"]);
}

#[test]
fn a_cluster_reads_and_writes_a_bucket() {
    let Some(server) = Server::start() else { return };
    let cluster = Cluster::start_in(client(server.port, "unused"), 2);
    let (here, there) =
        (Sandbox::new(), client(server.port, "a b").with_flags(["--cluster", &cluster.address]));
    for sandbox in [&here, &there] {
        sandbox.rows(STORE);
        sandbox.rows(
            "CREATE TABLE curves AS SELECT * FROM height_curves(2e6);
             CREATE TABLE sums AS SELECT curve, a4 AS x, s0(curve, 100) FROM curves",
        );
    }
    let query = "SELECT * FROM predict('m', 'sums') ORDER BY curve";
    assert!(there.rows(query) == here.rows(query));
    assert_eq!(there.rows("SELECT count(*) FROM system.files WHERE table_name = 'sums'"), ["2"]);

    // These executors use another S3 server, which has no warehouse at the same path.
    let other = Server::start().unwrap();
    let apart = Cluster::start_in(client(other.port, "unused"), 1);
    for (folder, sql) in
        [("a b", "SELECT * FROM sums"), ("new", "CREATE TABLE p AS SELECT * FROM primes(9)")]
    {
        client(server.port, folder)
            .fails(&["--cluster", &apart.address, "-c", sql], "is not the client's");
    }
}

#[test]
fn a_store_that_ignores_put_if_absent_is_refused() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let sandbox = client(listener.local_addr().unwrap().port(), "w");
    let (requests, seen) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let status = if head[0].starts_with("HEAD") { "404 Not Found" } else { "200 OK" };
            let body = if head[0].starts_with("GET") {
                "<ListBucketResult></ListBucketResult>"
            } else {
                ""
            };
            requests.send(head[0].clone()).ok();
            write!(stream, "HTTP/1.1 {status}\r\nETag: \"1\"\r\nConnection: close\r\n\r\n{body}")
                .ok();
        }
    });
    assert_eq!(sandbox.rows("SELECT ap('[0,1]', 7)"), ["-4"]);
    sandbox.fails(&["-c", "CREATE TABLE t AS SELECT 1 AS x"], "this store ignores put-if-absent");
    assert!(
        seen.try_iter().all(|request| !request.starts_with("PUT") || request.contains("/leases/"))
    );
}

/// A proxy drops every request for a minute, starting with the first write of rows.
#[test]
fn a_minutes_outage_is_survived() {
    let Some(server) = Server::start() else { return };
    let (port, listener) = (server.port, TcpListener::bind("127.0.0.1:0").unwrap());
    let sandbox = client(listener.local_addr().unwrap().port(), "w");
    let outage = Arc::<OnceLock<Instant>>::default();
    let began = Arc::clone(&outage);
    let pass = move |mut client: TcpStream, began: Arc<OnceLock<Instant>>| {
        let (mut server, mut buffer) = (TcpStream::connect(("127.0.0.1", port))?, vec![0; 1 << 16]);
        let (mut answers, mut asker) = (server.try_clone()?, client.try_clone()?);
        std::thread::spawn(move || std::io::copy(&mut answers, &mut asker));
        while let length @ 1.. = client.read(&mut buffer)? {
            if buffer.starts_with(b"PUT /curves/w/tables/") {
                began.get_or_init(Instant::now);
            }
            if began.get().is_some_and(|start| start.elapsed() < Duration::from_secs(60)) {
                break;
            }
            server.write_all(&buffer[..length])?;
        }
        client.shutdown(Shutdown::Both).and(server.shutdown(Shutdown::Both))
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let began = Arc::clone(&began);
            std::thread::spawn(move || pass(client, began));
        }
    });
    let mut create = sandbox.command(&["-c", "CREATE TABLE t AS SELECT * FROM range(1000)"]);
    let output = create.env_remove("MORDELL_RETRY_SECONDS").output().unwrap();
    assert!(
        output.status.success() && outage.get().is_some(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    assert_eq!(sandbox.rows("SELECT count(*) FROM t"), ["1000"]);
}
