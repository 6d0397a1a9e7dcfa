//! A pool's names as pure functions, for programs that provision customers.

use std::net::IpAddr;

use ipnet::IpNet;

use super::collision::checked_template;
use super::error::PoolError;
use super::field::Spelling;
use super::pattern;
use super::template::Template;
use crate::dns::span::number;
use crate::dns::{Name, Span};

/// A prefix or a range and its name template, as in a `[[pool]]` table.
///
/// It knows nothing of `exclude` or of other pools: ask the smallest pool that holds the address.
///
/// ```
/// use nibbled::pool::Pool;
///
/// let pool = Pool::new("2001:db8::/32".parse()?, "{dashed}.user.example.net")?;
/// let address = "2001:db8::1".parse()?;
/// assert_eq!(pool.host_name(address).as_deref(), Some("2001-db8--1.user.example.net"));
/// assert_eq!(pool.address("2001-DB8--1.user.example.net."), Some(address));
/// assert_eq!(pool.address("2001-0db8--1.user.example.net"), None);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pool {
    template: Template,
}

impl Pool {
    /// Checks that `template` gives every address in `prefix` a valid name. Each name must also be unique, unless the
    /// template has no placeholder.
    pub fn new(prefix: IpNet, template: &str) -> Result<Self, PoolError> {
        Ok(Self { template: checked_template(template, prefix.into())? })
    }

    /// As [`Self::new`], for the addresses from `first` to `last`.
    ///
    /// ```
    /// let (first, last) = ("192.0.2.50".parse()?, "192.0.2.70".parse()?);
    /// let pool = nibbled::pool::Pool::range(first, last, "dhcp{index}.example.net")?;
    /// assert_eq!(pool.host_name(last).as_deref(), Some("dhcp20.example.net"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn range(first: IpAddr, last: IpAddr, template: &str) -> Result<Self, PoolError> {
        Ok(Self { template: checked_template(template, Span::new(first, last).ok_or(PoolError::Range)?)? })
    }

    /// The name of an address, with no final dot; `None` outside the pool.
    pub fn host_name(&self, address: IpAddr) -> Option<String> {
        let name = self.template.span.contains(address).then(|| self.template.name(number(address)))??;
        Some(name.view().bare())
    }

    /// The address that has this name, in any letter case. A name that several addresses share has none.
    pub fn address(&self, host_name: &str) -> Option<IpAddr> {
        let (name, mut buffer) = (host_name.parse::<Name>().ok()?, [0; _]);
        let address = self.template.address(pattern::flatten(name.view(), &mut buffer), Spelling::Exact)?;
        Some(self.template.family().address(address))
    }
}
