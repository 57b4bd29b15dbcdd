//! The rate limit: for each user or address, an allowance that refills evenly over a minute.

use super::Problem;
use parking_lot::Mutex;
use pgp_notary_api::problem::Code;
use std::collections::HashMap;
use std::net::IpAddr;
use std::num::NonZero;
use std::sync::Arc;
use std::time::{Duration, Instant};

const MINUTE: Duration = Duration::from_secs(60);
const MOST_TRACKED: usize = 50_000;

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Payer {
    User(Arc<str>),
    Network(IpAddr),
    /// Everyone who came while the table was full. Forgetting others instead would let a client
    /// with many addresses reset its own allowance.
    Overflow,
}

impl Payer {
    /// One IPv6 host has a whole /64.
    pub fn at(address: IpAddr) -> Self {
        Self::Network(match address.to_canonical() {
            IpAddr::V6(address) => IpAddr::V6((address.to_bits() >> 64 << 64).into()),
            v4 => v4,
        })
    }
}

pub struct Limiter {
    rate: NonZero<u32>,
    table: Mutex<Table>,
}

struct Table {
    /// When each payer's allowance is whole again.
    debts: HashMap<Payer, Instant>,
    swept: Instant,
}

impl Limiter {
    pub fn new(rate: NonZero<u32>) -> Self {
        Self { rate, table: Mutex::new(Table { debts: HashMap::new(), swept: Instant::now() }) }
    }

    /// Takes `cost` less what was `paid` for the same request.
    pub fn charge(&self, payer: &Payer, cost: u32, paid: u32, now: Instant) -> Result<(), Problem> {
        let rate = self.rate.get();
        let refuse = |more: &str, wait: Duration| {
            let detail = format!(
                "the rate limit of {rate} a minute (rate_limit), which counts each digest and signature, is reached: {more}"
            );
            Err(Problem::new(Code::RateLimited, detail).retry_after(wait.as_secs() + 1))
        };
        if cost > rate {
            return refuse("send fewer in one request", MINUTE);
        }
        let Table { debts, swept } = &mut *self.table.lock();
        if debts.len() >= MOST_TRACKED && now.duration_since(*swept) >= Duration::from_secs(1) {
            debts.retain(|_, whole_at| *whole_at > now);
            *swept = now;
        }
        let untracked = debts.len() >= MOST_TRACKED && matches!(payer, Payer::Network(_)) && !debts.contains_key(payer);
        let whole_at = debts.entry(if untracked { Payer::Overflow } else { payer.clone() }).or_insert(now);
        let after = (*whole_at).max(now) + MINUTE * cost.saturating_sub(paid) / rate;
        if after > now + MINUTE {
            // The next try pays for its own request too.
            return refuse("wait as Retry-After says", after + MINUTE * paid / rate - (now + MINUTE));
        }
        *whole_at = after;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_allowance_refills_and_an_ipv6_network_shares_one() {
        let (limiter, now) = (Limiter::new(NonZero::new(60).unwrap()), Instant::now());
        let charge = |address: &str, cost, seconds| {
            limiter.charge(&Payer::at(address.parse().unwrap()), cost, 0, now + Duration::from_secs(seconds)).is_ok()
        };
        assert!(charge("2001:db8::1", 60, 0) && !charge("2001:db8::2", 1, 0) && charge("2001:db8:0:1::1", 1, 0));
        assert!(!charge("2001:db8::1", 11, 10) && charge("2001:db8::1", 10, 10));
        assert!(charge("192.0.2.1", 60, 0) && !charge("::ffff:192.0.2.1", 1, 0));
    }

    #[test]
    fn many_addresses_neither_grow_the_table_nor_reset_an_allowance() {
        let (limiter, now) = (Limiter::new(NonZero::new(2).unwrap()), Instant::now());
        let charge = |address: u32| limiter.charge(&Payer::at(IpAddr::V4(address.into())), 2, 0, now).is_ok();
        assert_eq!((0..200_000).filter(|&address| charge(address)).count(), MOST_TRACKED + 1);
        assert_eq!(limiter.table.lock().debts.len(), MOST_TRACKED + 1);
        assert!(!charge(0));
    }
}
