//! A backend that fails one chosen operation, before or after it takes effect.

use super::{Backend, Columns, Error, Result, Row, Tables, Value};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

pub struct Plan {
    /// Operations left before the one that fails.
    pub countdown: AtomicI64,
    /// Whether that one takes effect all the same.
    pub stored: bool,
}

impl Plan {
    pub(super) fn wrap(
        self: &Arc<Self>,
        connect: impl FnOnce() -> Result<Box<dyn Backend>>,
    ) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Faulty { inner: self.run(connect)?, plan: self.clone() }))
    }

    fn run<T>(&self, operation: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.countdown.fetch_sub(1, Ordering::SeqCst) != 0 {
            return operation();
        }
        if self.stored {
            operation()?;
        }
        Err(Error::Failed("an injected fault".into()))
    }
}

struct Faulty {
    inner: Box<dyn Backend>,
    plan: Arc<Plan>,
}

macro_rules! forward {
    ($($name:ident($($argument:ident: $type:ty),*) -> $result:ty;)*) => {$(
        fn $name(&mut self, $($argument: $type),*) -> Result<$result> {
            self.plan.run(|| self.inner.$name($($argument),*))
        }
    )*};
}

impl Backend for Faulty {
    forward! {
        query(sql: &'static str, values: &[Value<'_>], each: &mut dyn FnMut(&dyn Columns) -> Result<()>) -> ();
        execute(sql: &'static str, values: &[Value<'_>]) -> u64;
        insert_entries(first: u64, rows: &[Row]) -> ();
        begin() -> Option<u64>;
        commit() -> ();
        begin_with_schema() -> ();
        create_tables(tables: &Tables) -> ();
        has_table(name: &str) -> bool;
        schema_version() -> Option<u64>;
    }
}
