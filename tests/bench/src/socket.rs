//! Two processes on a bare Unix socket, with blocking reads and writes. This shows what the transport alone costs.

use crate::Result;
use crate::figures::{Samples, report};
use nix::sys::socket::{setsockopt, sockopt};
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Instant;

pub const SUBJECT: &str = "unix-socket";

/// The same size that Bulkhead asks for on its own sockets.
const SEND_BUFFER_BYTES: usize = 1 << 20;

/// A series of messages. Both processes go through the same series in the same order, so no framing is needed.
#[derive(Clone, Copy)]
struct Series {
    message_bytes: usize,
    messages: usize,
}

const SMALL_ECHOES: Series = Series { message_bytes: 64, messages: 22_000 };
const LARGE_ECHOES: Series = Series { message_bytes: 1 << 20, messages: 301 };

/// Its messages are about the size of a job's batch, and are not echoed.
const ONE_WAY: Series = Series { message_bytes: 128 << 10, messages: 8192 };

pub fn measure() -> Result {
    let (mut socket, peer_socket) = UnixStream::pair()?;
    setsockopt(&socket, sockopt::SndBuf, &SEND_BUFFER_BYTES)?;
    setsockopt(&peer_socket, sockopt::SndBuf, &SEND_BUFFER_BYTES)?;
    let mut peer = Command::new(std::env::current_exe()?).arg("--answer").stdin(OwnedFd::from(peer_socket)).spawn()?;

    let small = round_trips(&mut socket, SMALL_ECHOES)?;
    report(SUBJECT, "call_64B_p50", small.percentile(50), "us");
    report(SUBJECT, "call_64B_p99", small.percentile(99), "us");

    let large = round_trips(&mut socket, LARGE_ECHOES)?;
    report(SUBJECT, "call_1MiB_p50", large.percentile(50), "us");

    report(SUBJECT, "bandwidth", mib_per_second(&mut socket, ONE_WAY)?, "MiB/s");
    peer.wait()?;
    Ok(())
}

fn round_trips(socket: &mut UnixStream, series: Series) -> Result<Samples> {
    let mut buffer = vec![0; series.message_bytes];
    let mut samples = Samples::default();
    for _ in 0..series.messages {
        let started = Instant::now();
        socket.write_all(&buffer)?;
        socket.read_exact(&mut buffer)?;
        samples.add(started.elapsed());
    }
    Ok(samples)
}

fn mib_per_second(socket: &mut UnixStream, series: Series) -> Result<f64> {
    let message = vec![1; series.message_bytes];
    let started = Instant::now();
    for _ in 0..series.messages {
        socket.write_all(&message)?;
    }
    // The peer sends one byte when it has read everything.
    socket.read_exact(&mut [0])?;

    let mib = (series.message_bytes * series.messages) >> 20;
    Ok(mib as f64 / started.elapsed().as_secs_f64())
}

/// The other process of [`measure`]. Its standard input is the socket.
pub fn run_peer() -> Result {
    let mut socket = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    for (series, is_echoed) in [(SMALL_ECHOES, true), (LARGE_ECHOES, true), (ONE_WAY, false)] {
        let mut buffer = vec![0; series.message_bytes];
        for _ in 0..series.messages {
            socket.read_exact(&mut buffer)?;
            if is_echoed {
                socket.write_all(&buffer)?;
            }
        }
    }
    socket.write_all(&[0])?;
    Ok(())
}
