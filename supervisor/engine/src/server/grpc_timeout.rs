//! The deadline of a stock gRPC client, which it sends in the header `grpc-timeout`.
//!
//! tonic reads that header only in its own server, which Bulkhead does not use, and its parser is private.

use bulkhead_api::backend::CallRequest;
use bulkhead_api::limits;
use bulkhead_protocol::v1;
use std::time::Duration;
use tonic::Request;

/// A header that is not valid is ignored, as tonic does.
pub fn of<T>(request: &Request<T>) -> Option<Duration> {
    parse(request.metadata().get("grpc-timeout")?.to_str().ok()?)
}

/// The call, with the shorter of its own time-out and the client's.
pub fn within(client_timeout: Option<Duration>, call: v1::Call) -> CallRequest {
    let mut request = CallRequest::from(call);
    request.timeout = request.timeout.into_iter().chain(client_timeout).min();
    request
}

fn parse(header: &str) -> Option<Duration> {
    let (amount, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_secs(3600),
        "M" => Duration::from_secs(60),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    Some((unit * amount.parse().ok()?).min(limits::MAX_DURATION))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_unit_is_read_and_anything_else_is_ignored() {
        for header in ["1H", "60M", "3600S", "3600000m", "3600000000u"] {
            assert_eq!(parse(header), Some(Duration::from_secs(3600)), "{header}");
        }
        assert_eq!(parse("7n"), Some(Duration::from_nanos(7)));
        assert_eq!(parse("99999999H"), Some(limits::MAX_DURATION));
        for header in ["", "S", "5", "5s", "-1S", "1.5S", "1é"] {
            assert_eq!(parse(header), None, "{header}");
        }
    }
}
