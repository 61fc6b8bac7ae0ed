//! When to start a pass over, and after how long.

use std::time::Duration;

use crate::error::Halt;
use crate::{Error, Result};

const STORAGE_ATTEMPTS: u32 = 3;
/// Each lost race means that another process got something done, so this many are hardly ever needed.
const RACE_ATTEMPTS: u32 = 40;
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(crate) struct Retries {
    faults: u32,
    races: u32,
}

impl Retries {
    /// Waits if another pass is worth trying, and otherwise returns the error to end on.
    pub async fn wait_after(&mut self, halt: Halt) -> Result<()> {
        let doublings = match halt {
            Halt::Overtaken if self.races + 1 < RACE_ATTEMPTS => {
                tracing::info!("another process changed the lake; starting over from its version");
                self.races += 1;
                self.races - 1
            }
            Halt::Overtaken => {
                let message = "another process keeps changing the same tables. Check that both have the same project files and variables";
                return Err(Error::Failed(message.into()));
            }
            Halt::Error(Error::Storage(cause)) if self.faults + 1 < STORAGE_ATTEMPTS => {
                tracing::warn!(cause, "storage fault; trying again");
                self.faults += 1;
                2 * (self.faults - 1)
            }
            Halt::Error(error) => return Err(error),
        };
        // The jitter keeps two processes from meeting again.
        let pause = FIRST_PAUSE
            .saturating_mul(2u32.saturating_pow(doublings))
            .min(LONGEST_PAUSE);
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64())).await;
        Ok(())
    }
}
