//! How work gets done, whatever it is: here or on a cluster, on all cores, watched, and tried again.

mod control;
pub(crate) mod note;
mod operation;
mod probe;
mod remote;
mod report;
mod retry;
mod site;
mod tasks;

pub use control::{RunControl, StoppedFile};
pub use operation::Operation;
pub(crate) use operation::{Task, decode, encode, garbled};
pub(crate) use probe::Probe;
pub(crate) use remote::Remote;
pub use remote::{Cluster, Finished};
pub(crate) use report::{NO_FILE_CHANGED, has_trouble, table_report};
pub(crate) use retry::Retries;
pub(crate) use site::{Site, Sites, Work};
pub(crate) use tasks::{SHARED_FILE_ROWS, cores, run_all};
