//! Two registers side by side, which share a loop's addresses and tests.

use super::lanes::{Half, Lanes};

#[derive(Clone, Copy)]
pub(super) struct Pair<L>(L, L);

macro_rules! paired {
    ($($name:ident),*) => {$(
        #[inline(always)]
        fn $name(self, b: Self) -> Self {
            Self(self.0.$name(b.0), self.1.$name(b.1))
        }
    )*};
}

impl<T: Copy + Default, L: Lanes<T>> Lanes<T> for Pair<L> {
    const COUNT: usize = 2 * L::COUNT;
    #[inline(always)]
    fn splat(value: T) -> Self {
        Self(L::splat(value), L::splat(value))
    }
    #[inline(always)]
    unsafe fn load(from: *const T) -> Self {
        unsafe { Self(L::load(from), L::load(from.add(L::COUNT))) }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut T) {
        unsafe {
            self.0.store(to);
            self.1.store(to.add(L::COUNT));
        }
    }
    paired!(add, sub, mul, div);
    #[inline(always)]
    fn mul_add(self, factor: Self, sum: Self) -> Self {
        Self(
            self.0.mul_add(factor.0, sum.0),
            self.1.mul_add(factor.1, sum.1),
        )
    }
    #[inline(always)]
    fn negated(self) -> Self {
        Self(self.0.negated(), self.1.negated())
    }
    #[inline(always)]
    unsafe fn load_half(from: *const T, half: Half) -> Self {
        let (zero, values) = (L::splat(T::default()), unsafe { L::load(from) });
        match half {
            Half::Low => Self(values, zero),
            Half::High => Self(zero, values),
        }
    }
    #[inline(always)]
    unsafe fn store_half(self, to: *mut T, half: Half) {
        match half {
            Half::Low => unsafe { self.0.store(to) },
            Half::High => unsafe { self.1.store(to) },
        }
    }
}
