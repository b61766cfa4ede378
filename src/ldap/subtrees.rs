//! A part of a directory that consists of several branches.

use super::{AttributeName, Dn, Filter, Search};

/// Some subtrees, without some others that lie inside them.
#[derive(Clone, Debug, Default)]
pub struct Subtrees {
    /// None lies inside another.
    bases: Vec<Dn>,
    excluded: Vec<Dn>,
}

impl Subtrees {
    pub fn new(bases: impl IntoIterator<Item = Dn>, excluded: Vec<Dn>) -> Self {
        let mut outermost: Vec<Dn> = Vec::new();
        for base in bases {
            if !outermost.iter().any(|earlier| base.is_within(earlier)) {
                outermost.retain(|earlier| !earlier.is_within(&base));
                outermost.push(base);
            }
        }
        Self {
            bases: outermost,
            excluded,
        }
    }

    pub fn bases(&self) -> &[Dn] {
        &self.bases
    }

    pub fn excluded(&self) -> &[Dn] {
        &self.excluded
    }

    pub fn contains(&self, dn: &Dn) -> bool {
        let is_within_any = |subtrees: &[Dn]| subtrees.iter().any(|subtree| dn.is_within(subtree));
        is_within_any(&self.bases) && !is_within_any(&self.excluded)
    }

    /// One search for each base. Together they find every match once.
    pub fn searches<'a>(
        &'a self,
        filter: Filter,
        attributes: &'a [AttributeName],
    ) -> Vec<Search<'a>> {
        let filters = std::iter::repeat_n(filter, self.bases.len());
        let search = |(base, filter)| Search {
            excluded: &self.excluded,
            ..Search::subtree(base, filter, attributes)
        };
        self.bases.iter().zip(filters).map(search).collect()
    }
}
