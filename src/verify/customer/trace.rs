//! The result of checking one customer's name. The field names are in `verify --json`, so programs rely on them.

use serde::Serialize;

use crate::verify::finding::Finding;

/// Who has to act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Party {
    /// Whoever runs this site.
    Operator,
    Customer,
    /// Whoever runs the zone above.
    Parent,
    Resolver,
}

impl Party {
    pub fn name(self) -> &'static str {
        ["operator", "customer", "parent", "resolver"][self as usize]
    }
}

#[derive(Clone, PartialEq, Eq, Serialize)]
pub struct Blame {
    pub party: Party,
    #[serde(flatten)]
    pub finding: Finding,
}

#[derive(Default, Serialize)]
pub struct Trace {
    /// An address, or the prefix of a delegation.
    pub subject: String,
    /// The address's names, as the resolver gives them.
    pub names: Vec<String>,
    /// Each thing that was seen to work, in words.
    pub steps: Vec<String>,
    pub findings: Vec<Blame>,
}

impl Trace {
    pub fn is_healthy(&self) -> bool {
        !self.findings.iter().any(|blame| blame.finding.is_fault())
    }

    pub(super) fn blame(&mut self, party: Party, finding: Finding) {
        let blame = Blame { party, finding };
        if !self.findings.contains(&blame) {
            self.findings.push(blame);
        }
    }
}
