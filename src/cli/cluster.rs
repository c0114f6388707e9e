//! Implements `mordell cluster`, which runs a scheduler or an executor until a signal arrives.

use std::net::TcpListener;

use tonic::transport::server::TcpIncoming;

use super::arguments::Member;
use super::console::{Console, Failure};
use super::jobs::log;
use crate::cluster::{executor, scheduler};

pub(super) fn run(console: &Console, member: &Member) -> Result<(), Failure> {
    let (Member::Scheduler { listen } | Member::Executor { listen, .. }) = member;
    let failed = |cause| Failure::Error(format!("cannot listen on {listen}: {cause}"));
    let listener = TcpListener::bind(listen).map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    listener.set_nonblocking(true).map_err(failed)?;
    if !address.ip().is_loopback() {
        log(&format!(
            "warning: anyone who can reach {address} can read and write warehouses as this user, \
             with no password"
        ));
    }
    // Every task opens files and connections, so raise the limit on open files. If it cannot be
    // raised, a task that runs out of them reports the error.
    rlimit::increase_nofile_limit(u64::MAX).ok();
    console.catch_termination()?;
    console.run_to_completion(async |session, monitor| {
        let listener = TcpIncoming::from(tokio::net::TcpListener::from_std(listener)?)
            .with_nodelay(Some(true));
        let serve = async {
            match member {
                Member::Scheduler { .. } => {
                    log(&format!("listening on df://{address}"));
                    scheduler::serve(listener, session, log).await
                }
                Member::Executor { scheduler, .. } => {
                    executor::serve(listener, scheduler, session, log).await
                }
            }
        };
        tokio::select! {
            biased;
            () = monitor.stopped() => Ok(()),
            ended = serve => ended,
        }
    })
}
