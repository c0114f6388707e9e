//! Linear algebra over F_2, in which a vector is the bits of an integer.

use rug::Integer;

/// A vector over F_2.
pub(super) type Bits = Integer;

/// Returns the vector whose only 1 is at `index`.
pub(super) fn unit(index: usize) -> Bits {
    Bits::from(1) << index
}

/// Returns the vector with these entries.
pub(super) fn collect(entries: impl IntoIterator<Item = bool>) -> Bits {
    let mut bits = Bits::new();
    for (index, _) in (0..).zip(entries).filter(|&(_, entry)| entry) {
        bits.set_bit(index, true);
    }
    bits
}

/// Returns the items at whose places the vector has a 1.
pub(super) fn select<'a, T>(bits: &'a Bits, items: &'a [T]) -> impl Iterator<Item = &'a T> {
    std::iter::successors(bits.find_one(0), |&index| bits.find_one(index + 1))
        .map(|index| &items[index as usize])
}

/// Returns the sum of the vectors at whose places `bits` has a 1.
pub(super) fn combine(bits: &Bits, vectors: &[Bits]) -> Bits {
    select(bits, vectors).fold(Bits::new(), |sum, vector| sum ^ vector)
}

/// Returns a basis of the combinations of `rows` that are zero.
pub(super) fn kernel(rows: impl IntoIterator<Item = Bits>) -> Vec<Bits> {
    let mut echelon = Echelon::default();
    rows.into_iter().enumerate().filter_map(|(i, row)| echelon.insert(row, unit(i))).collect()
}

/// A basis of a subspace in which no two rows have the same last 1, which is called the pivot.
///
/// Each row carries a tag, a second vector to which the same additions are applied.
#[derive(Clone, Default)]
pub(super) struct Echelon {
    /// The row and the tag for each pivot.
    rows: Vec<Option<(Bits, Bits)>>,
    rank: usize,
}

impl Echelon {
    pub fn rank(&self) -> usize {
        self.rank
    }

    pub fn has_pivot(&self, column: u32) -> bool {
        self.rows.get(column as usize).is_some_and(Option::is_some)
    }

    /// Returns the tags of the rows whose pivots lie before `column`.
    pub fn tags_before(&self, column: u32) -> impl Iterator<Item = &Bits> {
        self.rows.iter().take(column as usize).flatten().map(|(_, tag)| tag)
    }

    /// Returns the sum of the tags of the rows that add up to `row`, or `None` if `row` lies outside
    /// the subspace.
    pub fn coordinates(&self, row: &Bits) -> Option<Bits> {
        let (rest, tag) = self.reduce(row.clone(), Bits::new());
        rest.is_zero().then_some(tag)
    }

    /// Adds a row to the basis, and returns whether it was independent of the others.
    pub fn extend(&mut self, row: Bits) -> bool {
        self.insert(row, Bits::new()).is_none()
    }

    /// Adds a row to the basis. If it depends on the others, it returns the tag of that dependency.
    pub fn insert(&mut self, row: Bits, tag: Bits) -> Option<Bits> {
        let (row, tag) = self.reduce(row, tag);
        let Some(pivot) = (row.significant_bits() as usize).checked_sub(1) else {
            return Some(tag);
        };
        self.rows.resize(self.rows.len().max(pivot + 1), None);
        self.rows[pivot] = Some((row, tag));
        self.rank += 1;
        None
    }

    fn reduce(&self, mut row: Bits, mut tag: Bits) -> (Bits, Bits) {
        while let Some(pivot) = (row.significant_bits() as usize).checked_sub(1)
            && let Some(Some((other, other_tag))) = self.rows.get(pivot)
        {
            row ^= other;
            tag ^= other_tag;
        }
        (row, tag)
    }
}
