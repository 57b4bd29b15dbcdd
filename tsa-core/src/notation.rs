//! The names of the notations that the signature documents define. Ours are among the provisional
//! names.

/// The notation on a binding that names a domain.
pub const DOMSEP: &str = "domsep";
/// The notation on an authentication signature that names the host.
pub const HOSTNAME: &str = "login-hostname";
/// The notation on an authentication signature that names the service.
pub const SERVICE: &str = "login-service";
