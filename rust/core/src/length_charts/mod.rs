//! Charts on raw queue lengths.
