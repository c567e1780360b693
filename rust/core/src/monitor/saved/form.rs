//! How a saved type stands for one of the engine's.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// The saved form of a `Live` value.
pub trait Form<Live> {
    fn save(live: &Live) -> Self;
    fn load(self) -> Live;
}

/// Declares saved structs, each with the engine's struct that has fields of the same names. If a field of
/// either is added, dropped or renamed, this stops compiling, and the two need a [`Form`] written out.
macro_rules! records {
    ($($(#[$attribute:meta])* $name:ident = $live:ty {
        $($(#[$option:meta])* $field:ident: $form:ty),* $(,)?
    })*) => {$(
        #[derive(Clone, Serialize, Deserialize)]
        $(#[$attribute])*
        pub struct $name { $($(#[$option])* pub $field: $form),* }

        impl Form<$live> for $name {
            fn save(live: &$live) -> Self {
                Self { $($field: Form::save(&live.$field)),* }
            }

            fn load(self) -> $live {
                type Live = $live;
                Live { $($field: self.$field.load()),* }
            }
        }
    )*};
}

/// The same for enums. A variant's fields are named, so that they can be matched.
macro_rules! choices {
    ($($(#[$attribute:meta])* $name:ident = $live:ty {
        $($variant:ident $(($($part:ident: $form:ty),*))? $({ $($field:ident: $kind:ty),* })?),* $(,)?
    })*) => {$(
        #[derive(Clone, Serialize, Deserialize)]
        $(#[$attribute])*
        pub enum $name { $($variant $(($($form),*))? $({ $($field: $kind),* })?),* }

        impl Form<$live> for $name {
            fn save(live: &$live) -> Self {
                type Live = $live;
                match live {$(
                    Live::$variant $(($($part),*))? $({ $($field),* })? =>
                        Self::$variant $(($(Form::save($part)),*))? $({ $($field: Form::save($field)),* })?
                ),*}
            }

            fn load(self) -> $live {
                type Live = $live;
                match self {$(
                    Self::$variant $(($($part),*))? $({ $($field),* })? =>
                        Live::$variant $(($($part.load()),*))? $({ $($field: $field.load()),* })?
                ),*}
            }
        }
    )*};
}

pub(super) use {choices, records};

macro_rules! saved_as_they_are {
    ($($plain:ty),*) => {$(
        impl Form<$plain> for $plain {
            fn save(live: &Self) -> Self {
                *live
            }

            fn load(self) -> Self {
                self
            }
        }
    )*};
}

saved_as_they_are!(bool, u32, u64, usize, i64, f32, f64);

macro_rules! saved_as_lists {
    ($($list:ident),*) => {$(
        impl<Live, Saved: Form<Live>> Form<$list<Live>> for Vec<Saved> {
            fn save(live: &$list<Live>) -> Self {
                live.iter().map(Saved::save).collect()
            }

            fn load(self) -> $list<Live> {
                self.into_iter().map(Saved::load).collect()
            }
        }
    )*};
}

saved_as_lists!(Vec, VecDeque);

impl<Live, Saved: Form<Live>> Form<Option<Live>> for Option<Saved> {
    fn save(live: &Option<Live>) -> Self {
        live.as_ref().map(Saved::save)
    }

    fn load(self) -> Option<Live> {
        self.map(Saved::load)
    }
}

impl<Live, Saved: Form<Live>> Form<Box<Live>> for Box<Saved> {
    fn save(live: &Box<Live>) -> Self {
        Box::new(Saved::save(live))
    }

    fn load(self) -> Box<Live> {
        Box::new((*self).load())
    }
}

impl<Live, Saved: Form<Live>, const SIZE: usize> Form<[Live; SIZE]> for [Saved; SIZE] {
    fn save(live: &[Live; SIZE]) -> Self {
        live.each_ref().map(Saved::save)
    }

    fn load(self) -> [Live; SIZE] {
        self.map(Saved::load)
    }
}

impl<A, B, X: Form<A>, Y: Form<B>> Form<(A, B)> for (X, Y) {
    fn save((a, b): &(A, B)) -> Self {
        (X::save(a), Y::save(b))
    }

    fn load(self) -> (A, B) {
        (self.0.load(), self.1.load())
    }
}

impl<A, B, C, X: Form<A>, Y: Form<B>, Z: Form<C>> Form<(A, B, C)> for (X, Y, Z) {
    fn save((a, b, c): &(A, B, C)) -> Self {
        (X::save(a), Y::save(b), Z::save(c))
    }

    fn load(self) -> (A, B, C) {
        (self.0.load(), self.1.load(), self.2.load())
    }
}

/// A number that may be NaN, which JSON lacks. That is saved as null.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Unknown(Option<f64>);

impl Form<f64> for Unknown {
    fn save(live: &f64) -> Self {
        Self((!live.is_nan()).then_some(*live))
    }

    fn load(self) -> f64 {
        self.0.unwrap_or(f64::NAN)
    }
}
