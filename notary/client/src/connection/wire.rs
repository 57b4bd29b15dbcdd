//! Two things that ureq's connections do not do by themselves.

use std::io::ErrorKind;
use ureq::Error;
use ureq::unversioned::transport::{Buffers, NextTimeout, Transport};

/// A connection whose reply is still read when the peer has stopped taking the request, as a gateway
/// does that refuses an upload halfway.
#[derive(Debug)]
pub(super) struct Listening {
    wire: Box<dyn Transport>,
    is_cut: bool,
}

/// A connection to an HTTP proxy, whose request names the whole address (RFC 9112, section 3.2.2).
/// It carries one request, so that only its first line is ever changed.
#[derive(Debug)]
pub(super) struct Forwarded {
    wire: Box<dyn Transport>,
    /// What goes before the path, until it is sent.
    origin: Option<String>,
}

impl Listening {
    pub fn new(wire: Box<dyn Transport>) -> Self {
        Self { wire, is_cut: false }
    }
}

impl Transport for Listening {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.wire.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        if self.is_cut {
            return Ok(());
        }
        match self.wire.transmit_output(amount, timeout) {
            // If no reply came first, the read that follows fails too.
            Err(Error::Io(error)) if matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset) => {
                self.is_cut = true;
                Ok(())
            }
            outcome => outcome,
        }
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.wire.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        !self.is_cut && self.wire.is_open()
    }
}

impl Forwarded {
    pub fn new(wire: Box<dyn Transport>, origin: String) -> Self {
        Self { wire, origin: Some(origin) }
    }
}

impl Transport for Forwarded {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.wire.buffers()
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let Some(origin) = self.origin.take() else { return self.wire.transmit_output(amount, timeout) };
        let output = self.wire.buffers().output();
        let head = &output[..amount];
        let path = head.iter().position(|byte| *byte == b'/').ok_or(Error::ConnectionFailed)?;
        let head = [&head[..path], origin.as_bytes(), &head[path..]].concat();
        output.get_mut(..head.len()).ok_or(Error::ConnectionFailed)?.copy_from_slice(&head);
        self.wire.transmit_output(head.len(), timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        self.wire.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        false
    }
}
