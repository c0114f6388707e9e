//! Adds periodic rows of terms to scores. This is the first stage's inner loop.

/// The number of scores that stay in registers while the terms of a few primes are added.
pub(super) const STEP: usize = 64;

/// The number of primes whose terms are added before the scores go back to memory.
pub(super) const PRIMES_AT_ONCE: usize = 8;

/// One prime's terms for consecutive scores. The start is repeated at the end, so that [`STEP`]
/// terms can be read from any place without wrapping around.
pub(super) struct Row {
    pub terms: Vec<i16>,
    period: usize,
    stride: usize,
    place: usize,
}

impl Row {
    pub fn new(terms: Vec<i16>, period: usize) -> Self {
        Self { terms, period, stride: STEP % period, place: 0 }
    }

    /// Returns a row that adds nothing, to fill the last group of primes.
    pub fn zeros() -> Self {
        Self::new(vec![0; STEP], 1)
    }
}

/// Adds the terms of the rows to the scores, and advances each row's place.
#[inline(always)]
pub(super) fn add(rows: &mut [Row; PRIMES_AT_ONCE], scores: &mut [[i16; STEP]]) {
    let mut places = rows.each_ref().map(|row| row.place);
    for stored in scores {
        let mut sums = *stored;
        for (row, place) in rows.iter().zip(&mut places) {
            sums.iter_mut()
                .zip(&row.terms[*place..][..STEP])
                .for_each(|(sum, term)| *sum = sum.wrapping_add(*term));
            *place = (*place + row.stride).min((*place + row.stride).wrapping_sub(row.period));
        }
        *stored = sums;
    }
    rows.iter_mut().zip(places).for_each(|(row, place)| row.place = place);
}
